"""Makes child processes import `pyomo_frac` from another checkout."""

import contextlib
import importlib
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

PACKAGE = "pyomo_frac"


@contextlib.contextmanager
def importing_from(checkout: Path) -> Iterator[None]:
    """A spawned child starts with its parent's `sys.path`."""
    # A link to the package alone, since the checkout has its own `benchmarks`, which would hide ours.
    with tempfile.TemporaryDirectory() as folder, mock.patch.object(sys, "path", [folder, *sys.path]):
        Path(folder, PACKAGE).symlink_to((checkout / PACKAGE).resolve())
        yield


def require_imported_from(checkout: Path) -> None:
    """Timing our own code against itself would pass every comparison."""
    found = Path(importlib.import_module(PACKAGE).__file__).resolve().parent
    if found != (checkout / PACKAGE).resolve():
        raise ImportError(f"{PACKAGE} was imported from {found}, and not from {checkout}")
