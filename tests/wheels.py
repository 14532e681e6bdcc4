"""Tells which solvers the extra `test` leaves out on a platform, because they have no wheel for it."""

import configparser
from pathlib import Path

from packaging.requirements import Requirement


def left_out(**platform):
    """The names of those packages, here or where the variables of the markers have the given values."""
    setup = configparser.ConfigParser()
    setup.read(Path(__file__).parents[1] / "setup.cfg")
    wanted = map(Requirement, filter(None, setup["options.extras_require"]["test"].splitlines()))
    return {r.name.removesuffix("-wheels") for r in wanted if r.marker and not r.marker.evaluate(platform)}


LEFT_OUT = left_out()
