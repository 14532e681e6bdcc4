"""Opens the files that the releases wrote."""

import json
import pickle
from pathlib import Path

import pytest


class Release:
    def __init__(self, name):
        self.folder = Path(__file__).parent / name
        self.surface = json.loads((self.folder / "surface.json").read_text())

    def __str__(self):
        return self.folder.name

    def load(self, name):
        """By plain pickle, as a user would."""
        return pickle.loads((self.folder / f"{name}.pickle").read_bytes())


RELEASES = FIRST, SECOND = Release("format_1"), Release("format_2")
each_release = pytest.mark.parametrize("release", RELEASES, ids=str)


def each_entry(section, name):
    """Runs a test for each release, and each key in one section of its surface."""
    cases = [(release, key) for release in RELEASES for key in release.surface[section]]
    return pytest.mark.parametrize(("release", name), cases, ids=str)
