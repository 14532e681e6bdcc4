"""Opens the files that the release wrote."""

import json
import pickle
from pathlib import Path

FOLDER = Path(__file__).parent / "format_1"
SURFACE = json.loads((FOLDER / "surface.json").read_text())


def load(name):
    """By plain pickle, as a user would."""
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())
