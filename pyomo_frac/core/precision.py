"""Arithmetic with 90 digits, for the few questions that rounding would decide."""

from functools import cache
from typing import Any

#: A sum in this arithmetic that is below this share of its summands is zero.
VANISHING = 1e-50
_BITS = 300


@cache
def precise() -> Any:
    """An mpmath context of our own, which the user's settings and threads cannot change."""
    import mpmath  # most solves never need it

    context = mpmath.MPContext()
    context.prec = _BITS
    return context
