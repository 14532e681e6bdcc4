"""The object that a user's callback gets."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from pyomo_frac.errors import OptionError
from pyomo_frac.solver.options import SETTINGS

if TYPE_CHECKING:
    from pyomo_frac.core.arrays import Floats
    from pyomo_frac.run.state import Record, Run

_COMMON = ("iteration", "time", "nodes", "value", "bound", "gap")


class Columns:
    """Finds the position of a Pyomo variable, or of its name, among `variables`."""

    def __init__(self, variables: Sequence[Any], own: Sequence[int]) -> None:
        #: The columns of the user's variables.
        self.own = own
        self.variables = [variables[column] for column in own]

    @cached_property
    def _by_identity(self) -> dict[int, int]:
        return {id(variable): column for column, variable in enumerate(self.variables)}

    @cached_property
    def _by_name(self) -> dict[str, int]:
        return {variable.name: column for column, variable in enumerate(self.variables)}

    def find(self, key: Any) -> int | None:
        return self._by_name.get(key) if isinstance(key, str) else self._by_identity.get(id(key))


class Point(Mapping[Any, float]):
    """The value of each variable, by Pyomo variable or by name."""

    def __init__(self, columns: Columns, values: Floats) -> None:
        self._columns = columns
        self._values = values

    def __getitem__(self, key: Any) -> float:
        column = self._columns.find(key)
        if column is not None:
            return float(self._values[self._columns.own[column]])
        if getattr(key, "fixed", False):
            return float(key.value)
        raise KeyError(str(key))

    def __iter__(self) -> Iterator[Any]:
        return iter(self._columns.variables)

    def __len__(self) -> int:
        return len(self._columns.own)

    def __repr__(self) -> str:
        return repr({variable.name: value for variable, value in self.items()})


class _Adjustable:
    """A setting of the running solve."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, progress: Progress, owner: type) -> float:
        return getattr(progress._settings, self._name)

    def __set__(self, progress: Progress, value: float) -> None:
        try:
            setattr(progress._settings, self._name, SETTINGS[self._name].domain(value))
        except OptionError as error:
            raise OptionError(f"Bad value for '{self._name}': {error}") from None


class Progress:
    """The state of a solve after one step, which the option `callback` receives.

    `iteration`, `time`, `nodes`, `value`, `bound` and `gap` are as in a `Report` and its trace. Assign to
    `rel_gap`, `abs_gap` or `epsilon` to change that option for the rest of this solve.
    """

    # Slots turn a misspelt assignment into an error.
    __slots__ = (*_COMMON, "_settings", "details", "point", "stopped")

    rel_gap = _Adjustable()
    abs_gap = _Adjustable()
    epsilon = _Adjustable()

    def __init__(self, run: Run, record: Record, columns: Columns) -> None:
        self._settings = run.settings
        self.iteration: int = record["iteration"]
        self.time: float = record["time"]
        self.nodes: int = record["nodes"]
        #: The objective at `point`. It is infinite while there is no point.
        self.value: float = record["value"]
        self.bound: float = record["bound"]
        self.gap: float = record["gap"]
        #: The best point so far, or None. Index it with a variable or its name. The model itself does not
        #: hold it yet.
        self.point = None if run.incumbent is None else Point(columns, run.incumbent)
        #: The method's own quantities.
        self.details = {name: detail for name, detail in record.items() if name not in _COMMON}
        self.stopped = False

    def stop(self) -> None:
        """End the solve, with the best point and the bound, once the callback returns.

        Returning True from the callback does the same. The status is `interrupted`, or `optimal` if the gap
        is closed.
        """
        self.stopped = True

    def __repr__(self) -> str:
        return f"Progress({', '.join(f'{name}={getattr(self, name):.8g}' for name in _COMMON)})"
