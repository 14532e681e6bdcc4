"""Tells a subsolver's failure from a mistake of ours, and keeps the subsolver's own words."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_QUOTED_LINES, _QUOTED_CHARACTERS = 5, 500


class SubsolverFailure(RuntimeError):
    """A solver gave up on one call. The message is the solver's own."""


def last_words(log: Any) -> str:
    """The end of a log, in one line."""
    lines = [" ".join(line.split()) for line in str(log or "").splitlines() if line.strip()]
    return " ".join(lines[-_QUOTED_LINES:])[-_QUOTED_CHARACTERS:]


def _is_ours(error: Exception) -> bool:
    *_, (innermost, _) = traceback.walk_tb(error.__traceback__)
    return bool(innermost.f_globals.get("__name__", "").startswith("pyomo_frac."))


@contextmanager
def reporting_failure(solver: Any) -> Iterator[None]:
    """Turn what Pyomo or a solver library raises into a `SubsolverFailure`. They use every kind of error."""
    if hasattr(solver, "_log"):
        solver._log = None
    try:
        yield
    except Exception as error:
        if _is_ours(error):
            raise
        message, log = f"{type(error).__name__}: {error}".strip(), last_words(getattr(solver, "_log", None))
        raise SubsolverFailure(f"{message}: {log}" if log else message) from error
