"""A frontier as plain data. Pickles name this module."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from pyomo.core import BooleanVar, Var
from pyomo.core.base.block import BlockData
from pyomo.core.staleflag import StaleFlagManager

from pyomo_frac.errors import ModelError, OptionError
from pyomo_frac.reading.model import blocks_in, members_of


@dataclass(frozen=True)
class Frontier(Sequence[dict[str, Any]]):
    """A sequence of rows, best in the first objective first, which `pandas.DataFrame` takes."""

    #: optimal if the tolerance that was asked for is proved. Otherwise as in a `Report`.
    status: str
    #: The names of the two objectives, which are the first keys of each row.
    objectives: tuple[str, ...]
    #: For every feasible point, some row is worse by at most these amounts in the two objectives.
    tolerance: tuple[float, ...]
    #: For each part that is not proved, the best pair of values that is not ruled out there.
    unproved: tuple[tuple[float, ...], ...]
    _rows: tuple[dict[str, Any], ...] = field(repr=False)
    _points: tuple[dict[str, float], ...] = field(repr=False)

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, index: Any) -> Any:
        return self._rows[index]

    def load(self, model: Any, row: int) -> None:
        """Give the variables of the model, or of a clone, their values at a row."""
        try:
            point = self._points[operator.index(row)]
        except (IndexError, TypeError):
            raise OptionError(f"The frontier has {len(self)} rows, and no row {row!r}.") from None
        if not isinstance(model, BlockData):
            raise ModelError(f"Expected a ConcreteModel or a Block, not {type(model).__name__}.")
        variables = {
            member.name: member
            for block, _ in blocks_in(model.model())
            for kind in (Var, BooleanVar)
            for member in members_of(block, kind)
        }
        if missing := point.keys() - variables.keys():
            raise ModelError(f"The model has no variable '{min(missing)}'. The frontier is of another model.")
        StaleFlagManager.mark_all_as_stale()
        for name, value in point.items():
            variables[name].set_value(value, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)
