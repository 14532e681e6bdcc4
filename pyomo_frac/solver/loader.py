"""Brings a solution back into the model."""

import inspect
import logging
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError, NoSolutionError
from pyomo.core import Suffix
from pyomo.core.staleflag import StaleFlagManager

from pyomo_frac.errors import OptionError
from pyomo_frac.solver.reports import Report


class Multipliers(NamedTuple):
    """Duals by constraint and reduced costs by variable."""

    duals: Sequence[float] = ()
    reduced_costs: Sequence[float] = ()
    #: Why there are none, or empty if there are.
    objection: str = ""
    #: None if that is not known.
    is_unique: bool | None = None


class Loader(SolutionLoader):
    """Holds its own copy of the point, so it stays valid after later solves."""

    #: Each Boolean variable with its value. Stored loaders may lack the attribute.
    booleans: Sequence[tuple[Any, bool]] = ()
    #: If several solutions were asked for, a loader for each, by its id. This one stands for the chosen one.
    ranked: Sequence["Loader"] = ()
    _solution_id: int | None = None

    def __init__(
        self,
        model: Any,
        variables: Sequence[Any] = (),
        constraints: Sequence[Any] = (),
        values: list[float] | None = None,
        find_multipliers: Callable[[], Multipliers] | None = None,
    ) -> None:
        self._pyomo_model = model
        self._variables = variables
        self._constraints = constraints
        self._values = values
        self._find_multipliers = find_multipliers

    @cached_property
    def _multipliers(self) -> Any:
        find = self._find_multipliers
        return find() if find else Multipliers(objection="no optimal point was found")

    @property
    def _found(self) -> Multipliers:
        """Loaders stored by earlier releases hold a plain pair, or the objection alone."""
        stored = (self.ranked[self._solution_id or 0] if self.ranked else self)._multipliers
        return Multipliers(objection=stored) if isinstance(stored, str) else Multipliers(*stored)

    def get_number_of_solutions(self) -> int:
        return len(self.ranked) or int(self._values is not None)

    def get_solution_ids(self) -> list[Any]:
        return list(range(len(self.ranked))) or super().get_solution_ids()

    def _set_solution_id(self, solution_id: Any) -> Any:
        if solution_id is not None and solution_id not in self.get_solution_ids():
            raise OptionError(f"There is no solution {solution_id!r}. The ids are {self.get_solution_ids()}.")
        previous, self._solution_id = self._solution_id, solution_id
        if self.ranked:
            chosen = self.ranked[solution_id or 0]
            self._values, self.booleans = chosen._values, chosen.booleans
        return previous

    def _note_if_ambiguous(self) -> None:
        # No warning, since most networks and assignments are degenerate and no LP solver objects to that.
        if self._found.is_unique is False:
            logging.getLogger("pyomo_frac").info(
                "The duals and reduced costs are not unique, so a rise and a fall may have different slopes."
            )

    def pairs(self) -> list[tuple[Any, float]]:
        """Each variable of the solve with its value."""
        if self._values is None:
            raise NoSolutionError()
        return list(zip(self._variables, self._values, strict=True))

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        values = ComponentMap(self.pairs())
        if vars_to_load is None:
            return values
        values.update(self.booleans)
        # Fixed and unused variables keep the value that they have.
        return ComponentMap((variable, values.get(variable, variable.value)) for variable in vars_to_load)

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        loads_all = vars_to_load is None
        pairs = [*self.pairs(), *self.booleans] if loads_all else self.get_vars(vars_to_load).items()
        for variable, value in pairs:
            variable.set_value(value, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        if objection := self._found.objection:
            raise NoDualsError(f"fracopt does not currently have valid duals: {objection}.")
        self._note_if_ambiguous()
        duals: dict[Any, float] = {}
        for row, dual in zip(self._constraints, self._found.duals, strict=True):
            if row is not None:
                # A constraint of a disjunct has a row for each side.
                duals[row] = duals.get(row, 0.0) + dual
        return duals if cons_to_load is None else {row: duals[row] for row in cons_to_load}

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        if objection := self._found.objection:
            raise NoReducedCostsError(f"fracopt does not currently have valid reduced costs: {objection}.")
        self._note_if_ambiguous()
        costs = ComponentMap(zip(self._variables, self._found.reduced_costs, strict=True))
        if vars_to_load is None:
            return costs
        return ComponentMap((variable, costs.get(variable, 0.0)) for variable in vars_to_load)

    def _import_suffixes(self) -> list[Any]:
        suffixes = self._pyomo_model.component_objects(Suffix, active=True)
        return [suffix for suffix in suffixes if suffix.import_enabled()]

    def has_unique_suffix_values(self) -> bool | None:
        """None if the model asks for neither `dual` nor `rc`, or gets neither."""
        is_wanted = any(suffix.local_name in ("dual", "rc") for suffix in self._import_suffixes())
        return self._found.is_unique if is_wanted else None

    def suffix_values(self) -> dict[str, Any]:
        """The contents of the `dual` and `rc` suffixes that the model asks for. Warns if there are none."""
        getters = {"dual": self.get_duals, "rc": self.get_reduced_costs}
        wanted = sorted({suffix.local_name for suffix in self._import_suffixes()} & getters.keys())
        if wanted and (objection := self._found.objection):
            warn(f"fracopt leaves the suffix {' and '.join(wanted)} empty: {objection}.")
            return {}
        return {name: getters[name]() for name in wanted}

    def load_import_suffixes(self) -> None:
        values = self.suffix_values()
        for suffix in self._import_suffixes():
            suffix.clear()
            # The outermost suffix of a name comes first, and takes all the values.
            suffix.update(values.pop(suffix.local_name, {}))


def warn(message: str) -> None:
    """Warn at the line of the user's program that called the solver."""
    level, frame = 1, inspect.currentframe()
    # The decorators around a solve add frames of contextlib.
    internal = "pyomo_frac.", "pyomo.", "contextlib"
    while frame is not None and frame.f_globals.get("__name__", "").startswith(internal):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, stacklevel=level)


@dataclass(frozen=True)
class Solved:
    """What both interfaces make their results from."""

    report: Report
    loader: Loader
    log: str
    #: The active objective, or None.
    objective: Any
    variables: int
    constraints: int
    #: What was read, and the best point in its variables.
    reading: Any = None
    point: Any = None
