"""Loads the numerical core when the first solver is made, so that importing the package stays fast."""

import functools
import importlib
import importlib.machinery
import importlib.util
import sys
import threading
from types import ModuleType

_LOCK = threading.Lock()
_REUSED_BYTES = 30 * 2**20


def _import_bare_scipy() -> None:
    """Import SciPy past Pyomo's import hook, which would add scipy.stats and most of a second.

    Pyomo still imports those subpackages when it first needs SciPy itself.
    """
    spec = None if "scipy" in sys.modules else importlib.machinery.PathFinder.find_spec("scipy")
    if spec is None or spec.loader is None:
        return
    sys.modules["scipy"] = module = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules["scipy"]
        raise


@functools.cache
def _keep_freed_arrays() -> None:
    """Free one large block, after which glibc keeps that much memory for reuse.

    Until then it returns each batch's arrays to the system, and the page faults can triple a search's time.
    """
    bytes(_REUSED_BYTES)


def load(name: str) -> ModuleType:
    """Import a module of the numerical core."""
    with _LOCK:
        _import_bare_scipy()
        _keep_freed_arrays()
        return importlib.import_module(name)
