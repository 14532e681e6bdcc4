"""A copy of a model with its structures rewritten, and the way between it and the user's components."""

import dataclasses
import threading
from collections.abc import Iterator, Sequence
from typing import Any

from pyomo.core import Block, BooleanVar, Constraint, Objective, Var
from pyomo.core.expr import replace_expressions
from pyomo.gdp import Disjunct

from pyomo_frac.clock import Clock, without_collection
from pyomo_frac.core.problem import Affine
from pyomo_frac.errors import ModelError
from pyomo_frac.reading.model import STRUCTURES, active_objective, has_structures
from pyomo_frac.reading.reader import Reader
from pyomo_frac.reading.reading import Copied, Reading
from pyomo_frac.reading.structures.rewriting import rewrite_structures

_TWINNED = {"Var", "BooleanVar", "Constraint", "Objective", *STRUCTURES}
# Cloning and gdp.bigm use Pyomo's PauseGC, which raises if threads leave it out of order.
_pyomo_lock = threading.Lock()


def _members(model: Any) -> Iterator[Any]:
    """The components that a result may speak of, active or not, in blocks of any kind."""
    blocks, seen = [model], {id(model)}
    while blocks:
        for component in blocks.pop().component_objects(descend_into=False):
            if component.ctype.__name__ in _TWINNED:
                yield from component.values()
            if isinstance(component, Block):
                blocks += [block for block in component.values() if id(block) not in seen]
                seen.update(map(id, component.values()))


class PrivateCopy:
    @without_collection()
    def __init__(self, model: Any, clock: Clock) -> None:
        # A block may use variables from outside it, which the rewriting must not touch either.
        memo: dict[Any, Any] = {}
        with _pyomo_lock:
            self._root = model.model().clone(memo)
        self.model = memo[id(model)]
        pairs = [(own, memo[id(own)]) for own in _members(model.model()) if id(own) in memo]
        self._originals = {id(twin): own for own, twin in pairs}
        self._twins = {id(own): twin for own, twin in pairs if own.ctype is Var or own.ctype is BooleanVar}
        self._booleans = [(own, twin) for own, twin in pairs if own.ctype is BooleanVar]
        self._clock = clock
        self._expand_templates()
        with _pyomo_lock:
            self._additions = rewrite_structures(self.model, clock)
        if has_structures(self.model):
            raise ModelError(f"Pyomo left parts of the disjunctions of '{model.name}' as they were.")

    def _expand_templates(self) -> None:
        """A rule may name the user's model instead of the block that it is given."""
        for member in list(
            self.model.component_data_objects((Constraint, Objective), True, descend_into=(Block, Disjunct))
        ):
            if hasattr(member, "template_expr"):
                self._clock.check()
                # Asking for the expression changes the class of the member, and so its `set_value`.
                expression = self._translated(member.expr)
                member.set_value(expression)

    def _translated(self, expression: Any) -> Any:
        return replace_expressions(expression, self._twins)

    def _users(self, component: Any) -> Any:
        source = self._additions.source_of(component)
        return self._originals.get(id(source), source)

    def read(self, with_objective: bool, expressions: Sequence[Any]) -> tuple[Reading, list[Affine]]:
        """The reading of the copy, which names the user's variables and constraints."""
        additions, objective = self._additions, active_objective(self.model) if with_objective else None
        translated = list(map(self._translated, expressions))
        reading, forms = Reader(self._users).read(self.model, objective, translated, self._clock)
        variables = [self._originals.get(id(twin), twin) for twin in reading.variables]
        columns = {id(twin): column for column, twin in enumerate(reading.variables)}
        binaries = [(own, id(twin.get_associated_binary())) for own, twin in self._booleans if not own.fixed]
        copied = Copied(
            root=self._root,
            model=self.model,
            objective=self._originals.get(id(objective)),
            variables=reading.variables,
            own_columns=[j for j, variable in enumerate(variables) if variable.model() is not self._root],
            booleans=[(own, columns[key]) for own, key in binaries if key in columns],
            big_m_rows=[i for i, row in enumerate(reading.constraints) if id(row) in additions.big_m_rows],
            tests=[(self._users(source), test) for source, test in additions.tests],
            conditional=[(self._users(source), on, sides) for source, on, sides in additions.conditional],
        )
        constraints = list(map(self._users, reading.constraints))
        return dataclasses.replace(
            reading, variables=variables, constraints=constraints, copied=copied
        ), forms
