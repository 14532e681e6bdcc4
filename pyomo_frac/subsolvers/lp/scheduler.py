"""Hands HiGHS's task scheduler back, so that the user's own HiGHS solves can choose their `threads`."""

import functools
import inspect
import sys
from collections.abc import Callable
from typing import ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

# Python code that runs below these modules was called back by a solve that still needs its scheduler.
_CALLERS = ("highspy", "pyomo_frac.subsolvers.lp.highs")


def _is_inside_highs() -> bool:
    frame = inspect.currentframe()
    while frame is not None and not frame.f_globals.get("__name__", "").startswith(_CALLERS):
        frame = frame.f_back
    return frame is not None


def release_scheduler(waits: bool = False) -> None:
    """If it `waits`, the scheduler's threads have ended on return."""
    core = sys.modules.get("highspy._core")
    if core is not None and not _is_inside_highs():
        core._Highs.resetGlobalScheduler(waits)


def releasing_scheduler(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """For each way into the package that solves LPs.

    The first solve in a thread fixes the size of its scheduler, and one that asks for another size fails.
    """

    @functools.wraps(function)
    def releasing(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        try:
            return function(*arguments, **keywords)
        finally:
            release_scheduler()

    return releasing
