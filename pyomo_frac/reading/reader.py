"""Collects the active parts of a Pyomo model into a Problem. Asked again, it reads only what has changed."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Constraint
from pyomo.core.expr.numvalue import is_potentially_variable

from pyomo_frac.clock import Clock, without_collection
from pyomo_frac.core.arrays import Floats, Mask
from pyomo_frac.core.problem import Affine, Problem, stack
from pyomo_frac.core.sides import shifted_sides
from pyomo_frac.errors import ModelError
from pyomo_frac.reading.algebra import Algebra
from pyomo_frac.reading.inputs import Inputs, Leaves, leaves_of
from pyomo_frac.reading.model import HasTemplates
from pyomo_frac.reading.nodes import cancelled_size
from pyomo_frac.reading.reading import Reading
from pyomo_frac.reading.variables import Variables
from pyomo_frac.reading.walker import Walker


class _Counts(NamedTuple):
    variables: int
    terms: int


class _Changes(NamedTuple):
    """What has happened to the leaves since the last reading. Each set holds ids."""

    known: set[int]
    changed: set[int]
    #: The free variables with new bounds or a new domain.
    moved: set[int]


@dataclass(eq=False, slots=True)
class _Part:
    """A constraint or the objective, as it was when it was read."""

    component: Any
    expression: Any
    #: The lower side, the body and the upper side. The objective has only its body.
    sides: tuple[float, Any, float]
    form: Affine
    #: The summed magnitudes of the numbers that were folded into the form's constant and into the sides.
    constant_size: float
    #: How many variables and terms were known before it was read, and after.
    before: _Counts
    after: _Counts
    #: Listed on the first reuse, so that a model that is solved once does not pay for it.
    leaves: Leaves | None = None

    def is_current(self, component: Any, changes: _Changes, must_be_linear: bool = False) -> bool:
        if component is not self.component or component.expr is not self.expression:
            return False
        if self.leaves is None:
            is_relation = component.ctype is Constraint
            leaves = leaves_of(*self.expression.args) if is_relation else leaves_of(self.expression)
            if not changes.known.issuperset(leaves.nodes):
                return False
            self.leaves = leaves
        nodes = self.leaves.nodes.keys()
        if not self.leaves.is_linear and (must_be_linear or not nodes.isdisjoint(changes.moved)):
            return False
        return nodes.isdisjoint(changes.changed)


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
        changes = self._changes()
        standing = 0
        for part, component in zip(self._parts, components, strict=False):
            if not part.is_current(component, changes):
                break
            standing += 1
        self._read_from(standing, components, changes, walker)
        extras = [walker.read(expression, self._named(owner))[0] for expression, owner in owned]
        last = self._last
        has_same_rows = last is not None and standing >= len(constraints) == len(last.constraints)
        self._last = self._assembled(constraints, objective, last if has_same_rows else None)
        return self._last, list(map(self._algebra.final, extras))

    def _changes(self) -> _Changes:
        changed, (now_fixed, moved) = self._inputs.forget_changed(), self._variables.refresh()
        return _Changes(self._inputs.noted | self._variables.columns.keys(), changed | now_fixed, moved)

    def _named(self, component: Any) -> Any:
        return component if self._owner_of is None else self._owner_of(component)

    def _read_from(self, first: int, components: list[Any], changes: _Changes, walker: Walker) -> None:
        variables, later = self._variables, {id(part.component): part for part in self._parts[first:]}
        del self._parts[first:]
        kept = self._parts[-1].after if self._parts else _Counts(0, 0)
        earlier = variables.truncate(kept.variables)
        self._algebra.truncate(kept.terms)
        agreeing = kept.variables
        for component in components[first:]:
            part, before = later.get(id(component)), self._counts
            is_in_place = part is not None and part.before.variables == before.variables == agreeing
            if part is not None and is_in_place and part.is_current(component, changes, must_be_linear=True):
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
        expression = component.expr
        sides = sides_of(component) if component.ctype is Constraint else (-math.inf, expression, math.inf)
        form, size = walker.read(sides[1], self._named(component))
        for side in expression.args if component.ctype is Constraint else ():
            # Pyomo has already evaluated the sides that have no free variable.
            if side is not sides[1] and (len(expression.args) == 3 or not is_potentially_variable(side)):
                self._inputs.note_all(side)
                size += cancelled_size(side)
        return _Part(component, expression, sides, form, size, before, self._counts)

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
            region, sides, sizes = same_rows.problem.region, same_rows.sides, same_rows.constant_sizes
        else:
            parts = self._parts[: len(constraints)]
            sides, sizes = [part.sides for part in parts], [part.constant_size for part in parts]
            region = self._region(parts, rows_end, arrays)
        problem = region.with_objective(goal, region.terms + algebra.final_terms(slice(rows_end, None)))
        return Reading(problem, members, constraints, sides, objective, sense, constant_sizes=sizes)

    def _region(self, parts: list[_Part], count: int, arrays: tuple[Floats, Floats, Mask]) -> Problem:
        """The problem of the constraints alone, which made the first `count` terms."""
        rows, constants = stack([self._algebra.final(part.form) for part in parts], len(arrays[0]) + count)
        lower, upper = np.array([part.sides[::2] for part in parts], dtype=float).reshape(-1, 2).T
        sides = shifted_sides(lower, upper, constants, np.array([part.constant_size for part in parts]))
        terms = self._algebra.final_terms(slice(count))
        return Problem(*arrays, terms, Affine.of_constant(0.0), rows, *sides)


def _has_variables(reading: Reading, members: list[Any], arrays: tuple[Any, ...]) -> bool:
    """Whether a reading has these variables, with these bounds and integrality."""
    known = reading.problem.lower, reading.problem.upper, reading.problem.integer
    return list(map(id, members)) == list(map(id, reading.variables)) and all(
        map(np.array_equal, arrays, known)
    )
