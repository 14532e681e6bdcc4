"""Collects the active parts of a Pyomo model into a Problem. Asked again, it reads only what has changed."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Constraint

from pyomo_frac.clock import Clock, without_collection
from pyomo_frac.core.arrays import Floats, Mask
from pyomo_frac.core.problem import Affine, Problem, stack
from pyomo_frac.core.tolerances import FEASIBILITY_CAP, NOISE
from pyomo_frac.errors import ModelError
from pyomo_frac.reading.algebra import Algebra
from pyomo_frac.reading.inputs import Inputs, nodes_of
from pyomo_frac.reading.model import HasTemplates
from pyomo_frac.reading.reading import Reading
from pyomo_frac.reading.variables import Variables
from pyomo_frac.reading.walker import Walker


class _Counts(NamedTuple):
    variables: int
    terms: int


@dataclass(eq=False, slots=True)
class _Part:
    """A constraint or the objective, as it was when it was read."""

    component: Any
    expression: Any
    #: The lower side, the body and the upper side. The objective has only its body.
    sides: tuple[float, Any, float]
    form: Affine
    #: How many variables and terms were known before it was read, and after.
    before: _Counts
    after: _Counts
    #: Whether it has no term, not even one that cancels.
    is_affine: bool
    nodes: frozenset[int] | None = None

    def holds(self, component: Any, changed: set[int]) -> bool:
        if component is not self.component or component.expr is not self.expression:
            return False
        if changed and self.nodes is None:
            self.nodes = nodes_of(self.expression)
        return not (changed and self.nodes and not changed.isdisjoint(self.nodes))


def sides_of(constraint: Any) -> tuple[float, Any, float]:
    try:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
    except (ValueError, ArithmeticError) as error:
        raise ModelError(
            f"A side of constraint '{constraint.name}' is not a finite number: {error} "
            "Correct the data, and split a range with variable ends into two constraints."
        ) from error
    return -math.inf if lower is None else lower, body, math.inf if upper is None else upper


class Reader:
    """Numbers variables and terms as it meets them.

    So after a change, the parts before it stand as they are, and so do the later affine ones for as long as
    the variables are met in the same order.
    """

    def __init__(self, owner_of: Callable[[Any], Any] | None = None) -> None:
        #: Gives the component that messages name in place of another.
        self._owner_of = owner_of
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._inputs = Inputs()
        self._variables = Variables(self._inputs)
        self._algebra = Algebra(self._variables)
        self._parts: list[_Part] = []
        self._last: Reading | None = None

    @property
    def _counts(self) -> _Counts:
        return _Counts(len(self._variables.members), self._algebra.count)

    @without_collection()
    def read(
        self, model: Any, objective: Any, expressions: Sequence[Any], clock: Clock, owners: Sequence[Any] = ()
    ) -> tuple[Reading, list[Affine]]:
        """The model with `objective`, and `expressions` over the same columns, each of one of `owners`."""
        owned = list(zip(expressions, owners or [model] * len(expressions), strict=True))
        try:
            with np.errstate(all="ignore"):
                return self._read(
                    model, objective, owned, Walker(self._variables, self._algebra, self._inputs, clock)
                )
        except BaseException:
            self._start_afresh()
            raise

    def _read(
        self, model: Any, objective: Any, owned: list[tuple[Any, Any]], walker: Walker
    ) -> tuple[Reading, list[Affine]]:
        constraints = list(model.component_data_objects(Constraint, active=True))
        components = constraints if objective is None else [*constraints, objective]
        if any(hasattr(kind, "template_expr") for kind in set(map(type, components))):
            raise HasTemplates
        changed = self._inputs.changed() | self._variables.refresh()
        standing = 0
        for part, component in zip(self._parts, components, strict=False):
            if not part.holds(component, changed):
                break
            standing += 1
        self._read_from(standing, components, changed, walker)
        extras = [walker.read(expression, self._named(owner)) for expression, owner in owned]
        last = self._last
        has_same_rows = last is not None and standing >= len(constraints) == len(last.constraints)
        self._last = self._assembled(constraints, objective, last if has_same_rows else None)
        return self._last, list(map(self._algebra.final, extras))

    def _named(self, component: Any) -> Any:
        return component if self._owner_of is None else self._owner_of(component)

    def _read_from(self, first: int, components: list[Any], changed: set[int], walker: Walker) -> None:
        variables, later = self._variables, {id(part.component): part for part in self._parts[first:]}
        del self._parts[first:]
        kept = self._parts[-1].after if self._parts else _Counts(0, 0)
        earlier = variables.truncate(kept.variables)
        self._algebra.truncate(kept.terms)
        agreeing = kept.variables
        for component in components[first:]:
            part, before = later.get(id(component)), self._counts
            is_in_place = part is not None and part.before.variables == before.variables == agreeing
            if part is not None and is_in_place and part.is_affine and part.holds(component, changed):
                for variable in earlier[part.before.variables : part.after.variables]:
                    variables.column(variable)
                part.before, part.after = before, self._counts
            else:
                part = self._read_part(component, before, walker)
            self._parts.append(part)
            members = variables.members
            while agreeing < min(len(members), len(earlier)) and members[agreeing] is earlier[agreeing]:
                agreeing += 1

    def _read_part(self, component: Any, before: _Counts, walker: Walker) -> _Part:
        expression, calls = component.expr, self._algebra.calls
        if component.ctype is Constraint:
            sides = sides_of(component)
            self._inputs.note_sides(expression)
        else:
            sides = -math.inf, expression, math.inf
        borrowed = walker.borrowed
        form = walker.read(sides[1], self._named(component))
        # What a shared subexpression holds was noted where it was first read, not here.
        is_affine = self._algebra.calls == calls and not (walker.borrowed > borrowed and self._algebra.count)
        return _Part(component, expression, sides, form, before, self._counts, is_affine)

    def _assembled(self, constraints: list[Any], objective: Any, same_rows: Reading | None) -> Reading:
        algebra, members, arrays = self._algebra, list(self._variables.members), self._variables.arrays()
        sense = 1 if objective is None else int(objective.sense)
        goal = (
            Affine.of_constant(0.0)
            if objective is None
            else algebra.final(self._parts[-1].form).scaled(sense)
        )
        rows_end = self._parts[len(constraints) - 1].after.terms if constraints else 0
        if same_rows is not None and _has_variables(same_rows, members, arrays):
            region, sides = same_rows.problem.region, same_rows.sides
        else:
            parts = self._parts[: len(constraints)]
            region, sides = self._region(parts, rows_end, arrays), [part.sides for part in parts]
        problem = region.with_objective(goal, region.terms + algebra.final_terms(slice(rows_end, None)))
        return Reading(problem, members, constraints, sides, objective, sense)

    def _region(self, parts: list[_Part], count: int, arrays: tuple[Floats, Floats, Mask]) -> Problem:
        """The problem of the constraints alone, which made the first `count` terms."""
        rows, constants = stack([self._algebra.final(part.form) for part in parts], len(arrays[0]) + count)
        lower, upper = np.array([part.sides[::2] for part in parts], dtype=float).reshape(-1, 2).T - constants
        # Where the variables cancel, the rounding of the constant alone must not make the row infeasible.
        slack = np.where(
            np.diff(rows.indptr) == 0, np.minimum(NOISE * np.abs(constants), FEASIBILITY_CAP), 0.0
        )
        terms = self._algebra.final_terms(slice(count))
        return Problem(*arrays, terms, Affine.of_constant(0.0), rows, lower - slack, upper + slack)


def _has_variables(reading: Reading, members: list[Any], arrays: tuple[Any, ...]) -> bool:
    """Whether a reading has these variables, with these bounds and integrality."""
    known = reading.problem.lower, reading.problem.upper, reading.problem.integer
    return list(map(id, members)) == list(map(id, reading.variables)) and all(
        map(np.array_equal, arrays, known)
    )
