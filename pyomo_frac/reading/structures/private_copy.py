"""A copy of a model with its structures rewritten, and the way between it and the user's components."""

import sys
import threading
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from pyomo.core import Block, BooleanVar, Constraint, Objective, Var
from pyomo.core.base.component import CloneError
from pyomo.core.expr import replace_expressions
from pyomo.gdp import Disjunct

from pyomo_frac.clock import Clock, without_collection
from pyomo_frac.core.problem import Affine
from pyomo_frac.reading.model import STRUCTURES, active_objective, blocks_in
from pyomo_frac.reading.reader import Reader
from pyomo_frac.reading.reading import Copied, Reading
from pyomo_frac.reading.structures.rewriting import rewrite_structures

_TWINNED = {"Var", "BooleanVar", "Constraint", "Objective", *STRUCTURES}
# Cloning takes some six frames for each level of an expression. Where the recursion limit is hit, Pyomo tries
# again at every level, which takes exponential time.
_CLONING_DEPTH = 20_000
# Cloning and the expansion of Arcs use Pyomo's PauseGC, which raises if threads leave it out of order.
_pyomo_lock = threading.Lock()


def _members(model: Any, clock: Clock) -> Iterator[Any]:
    """The components that a result may speak of, active or not, in blocks of any kind."""
    for block, _ in blocks_in(model):
        clock.check()
        for component in block.component_map().values():
            if component.ctype.__name__ in _TWINNED:
                yield from component.values()


def _is_set(binary: Any) -> bool:
    return binary is not None and binary.fixed and binary.value is not None


class _TimedMemo(dict[Any, Any]):
    """The memo of a deep copy, which is consulted for each component and so can end the copying in time."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock

    def __getitem__(self, key: Any) -> Any:
        if key == "__auto_slots__" and self._clock.remaining <= 0:
            # Pyomo logs any other exception and goes on.
            raise CloneError
        return super().__getitem__(key)


def _clone(model: Any, clock: Clock) -> dict[Any, Any]:
    """The copy of the model and of each of its parts, by the id of the original."""
    memo = _TimedMemo(clock)
    with _pyomo_lock:
        usual_depth = sys.getrecursionlimit()
        sys.setrecursionlimit(max(usual_depth, _CLONING_DEPTH))
        try:
            model.clone(memo)
        except CloneError:
            clock.check()
            raise
        finally:
            sys.setrecursionlimit(usual_depth)
    return memo


class PrivateCopy:
    @without_collection()
    def __init__(self, model: Any, clock: Clock) -> None:
        # A block may use variables from outside it, which the rewriting must not touch either.
        memo = _clone(model.model(), clock)
        self._root = memo[id(model.model())]
        self.model = memo[id(model)]
        pairs = [(own, memo[id(own)]) for own in _members(model.model(), clock) if id(own) in memo]
        self._originals = {id(twin): own for own, twin in pairs}
        self._twins = {id(own): twin for own, twin in pairs if own.ctype is Var or own.ctype is BooleanVar}
        self._booleans = [(own, twin) for own, twin in pairs if own.ctype is BooleanVar]
        self._clock = clock
        if any(hasattr(kind, "template_expr") for kind in {type(twin) for _, twin in pairs}):
            self._expand_templates()
        with _pyomo_lock:
            self._additions = rewrite_structures(self.model, clock)

    def _expand_templates(self) -> None:
        """A rule may name the user's model instead of the block that it is given."""
        kinds, blocks = (Constraint, Objective), (Block, Disjunct)
        for member in list(self.model.component_data_objects(kinds, True, descend_into=blocks)):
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
        used = set(map(id, reading.variables))
        binaries = [(own, twin.get_associated_binary()) for own, twin in self._booleans if not own.fixed]
        copied = Copied(
            root=self._root,
            model=self.model,
            objective=self._originals.get(id(objective)),
            variables=reading.variables,
            own_columns=[j for j, variable in enumerate(variables) if variable.model() is not self._root],
            booleans=[(own, bit) for own, bit in binaries if id(bit) in used or _is_set(bit)],
            big_m_rows=[i for i, row in enumerate(reading.constraints) if id(row) in additions.big_m_rows],
            switches={
                i: additions.switches[id(row)]
                for i, row in enumerate(reading.constraints)
                if id(row) in additions.switches
            },
            tests=[(self._users(source), test) for source, test in additions.tests],
            conditional=[(self._users(source), on, sides) for source, on, sides in additions.conditional],
        )
        constraints = list(map(self._users, reading.constraints))
        return replace(reading, variables=variables, constraints=constraints, copied=copied), forms
