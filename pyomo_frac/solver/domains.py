"""Checks and converts option values. Each also takes text, because the command line gives nothing else."""

import ast
import difflib
import math
import os
import shlex
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from pyomo_frac.errors import OptionError


def unknown(kind: str, name: object, known: Iterable[str]) -> OptionError:
    """The error for a name that is not among `known`."""
    known = sorted(known)
    wanted = str(name).lower()
    # Every solver has its own name for the gap, such as `mipgap` or `ratioGap`.
    if "gap" in wanted and "rel_gap" in known and not wanted.startswith("sol"):
        wanted = "abs_gap" if "abs" in wanted else "rel_gap"
    nearest = difflib.get_close_matches(wanted, known, n=1, cutoff=0.5)
    advice = f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(known)}."
    return OptionError(f"Unknown {kind} {name!r}. {advice}")


def is_none(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value.lower() in ("none", "off"))


def _number(value: Any, wanted: str, holds: Callable[[float], bool]) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not holds(number):
        raise OptionError(f"expected {wanted}, not {value!r}")
    return number


def tolerance(value: Any) -> float:
    return _number(value, "a finite number of at least 0", lambda number: 0 <= number < math.inf)


def positive(value: Any) -> float:
    return _number(value, "a finite number above 0", lambda number: 0 < number < math.inf)


def limit(value: Any) -> float:
    return _number(value, "a number of at least 0", lambda number: number >= 0)


def count(value: Any) -> int:
    return int(_number(value, "an integer of at least 0", lambda number: number >= 0 and number % 1 == 0))


def positive_count(value: Any) -> int:
    return int(_number(value, "an integer of at least 1", lambda number: number >= 1 and number % 1 == 0))


def flag(value: Any) -> bool:
    text = str(value).lower()
    if text not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise OptionError(f"expected True or False, not {value!r}")
    return text in ("true", "yes", "on", "1")


def one_of(*choices: str) -> Callable[[Any], str]:
    def choice(value: Any) -> str:
        if value not in choices:
            raise unknown("choice", value, choices)
        return str(value)

    return choice


def path(value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise OptionError(f"expected a file name, not {value!r}")
    return os.fspath(value)


def function(value: Any) -> Any:
    if not callable(value):
        raise OptionError(f"expected a function, not {value!r}")
    return value


def executor(value: Any) -> Any:
    if not hasattr(value, "submit"):
        raise OptionError(f"expected a concurrent.futures.Executor or a Dask client, not {value!r}")
    return value


def solver(value: Any) -> Any:
    if not isinstance(value, str) and (isinstance(value, type) or not hasattr(value, "solve")):
        raise OptionError(f"expected a Pyomo solver or its name, not {value!r}")
    return value


def _literal(text: str) -> Any:
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def mapping(value: Any) -> dict[str, Any]:
    """A copy of a dictionary, or the pairs in a text such as `a=1 b='two words'`."""
    if isinstance(value, Mapping):
        return dict(value.items())
    try:
        pairs = [word.split("=", 1) for word in shlex.split(value)] if isinstance(value, str) else value
        return {name: _literal(text) for name, text in pairs}
    except (TypeError, ValueError):
        raise OptionError(f"expected a dictionary or name=value pairs, not {value!r}") from None
