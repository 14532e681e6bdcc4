"""Puts the first boxes of a search into the trace, for pictures."""

from typing import Any

import numpy as np

from pyomo_frac.engines.box_search.splitting import Boxes
from pyomo_frac.run.state import Run

# The trace holds the ends of boxes until it has this many numbers.
_MOST_NUMBERS = 30_000


class BoxTrace:
    def __init__(self, run: Run) -> None:
        self._run, self._room = run, _MOST_NUMBERS
        self._pending: dict[str, Any] = {"axes": self._names()}

    def _names(self) -> list[str]:
        run, size = self._run, self._run.problem.size
        # Rewritings drop variables and keep the order of the rest, so numbering them shows which are left.
        numbers = np.arange(run.original.size, dtype=float)
        kept = numbers if size == len(numbers) else run.reduce(numbers)
        if not np.isin(kept, numbers).all():
            return [f"coordinate {place}" for place in range(size)]
        return [run.name_of(int(column)) for column in kept]

    def note(self, boxes: Boxes) -> None:
        if self._room > 0:
            self._room -= 2 * boxes.lower.size
            self._pending["boxes"] = np.array([boxes.lower, boxes.upper]).transpose(2, 0, 1)

    def details(self) -> dict[str, Any]:
        """What the next record gets."""
        details, self._pending = self._pending, {}
        return {**details, "best": self._run.point}
