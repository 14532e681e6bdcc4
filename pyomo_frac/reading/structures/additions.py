"""What is added to a model in place of its structures, and what each addition stands for."""

import math
from functools import cached_property, partial
from typing import Any

from pyomo.core import Any as AnyIndex
from pyomo.core import Binary, Block, Constraint, ConstraintList, VarList
from pyomo.core.expr import is_constant, value
from pyomo.gdp import Disjunct

from pyomo_frac.clock import Clock
from pyomo_frac.reading.plain import plain_value
from pyomo_frac.reading.reading import Test

_HOLDER = "_frac_rows"


def enclosing_disjunct(component: Any, model: Any) -> Any:
    """The innermost disjunct around a component within `model`, or None."""
    block = component.parent_block()
    while block is not model and block.ctype is not Disjunct:
        block = block.parent_block()
    return None if block is model else block


def between(lower: float, body: Any, upper: float) -> Any:
    """The relation for a row. Pyomo takes no row whose body is a plain number."""
    if is_constant(body):
        return Constraint.Feasible if lower <= value(body) <= upper else Constraint.Infeasible
    return None if math.isinf(lower) else lower, body, None if math.isinf(upper) else upper


def _if_chosen(indicator: Any, test: Test, point: dict[int, float]) -> bool:
    return plain_value(indicator, point) == 0 or test(point)


class Additions:
    def __init__(self, model: Any, clock: Clock) -> None:
        self.model, self.clock = model, clock
        #: The kinds of component that may be active, which saves searching the blocks for the others.
        self.kinds = {Constraint, *model.collect_ctypes(descend_into=(Block, Disjunct))}
        #: Each component with the test of its own meaning, which does not rest on the rows made of it.
        self.tests: list[tuple[Any, Test]] = []
        #: Each constraint of a disjunct, with the indicator and its sides as written.
        self.conditional: list[tuple[Any, Any, tuple[float, Any, float]]] = []
        #: The ids of the rows whose numbers come from the bounds of the variables.
        self.big_m_rows: set[int] = set()
        #: For each such row by its id, an expression that is 0 where the row stands for nothing.
        self.switches: dict[int, Any] = {}
        self._sources: dict[int, Any] = {}
        self._holders: dict[int, Any] = {}

    def active(self, kind: Any) -> list[Any]:
        """The active components of a kind, with those inside disjuncts."""
        if self.kinds.isdisjoint(kind if isinstance(kind, tuple) else [kind]):
            return []
        found = []
        for member in self.model.component_data_objects(kind, active=True, descend_into=(Block, Disjunct)):
            self.clock.check()
            found.append(member)
        return found

    @cached_property
    def _common(self) -> Any:
        block = self.block_for(self.model, self.model)
        block.binaries, block.rows = VarList(domain=Binary), ConstraintList()
        return block

    def binary(self) -> Any:
        return self._common.binaries.add()

    def add_row(self, relation: Any, source: Any) -> Any:
        """A row that holds whichever disjuncts are chosen."""
        self.clock.check()
        row = self._common.rows.add(relation)
        self.credit(row, source)
        return row

    def add_test(self, component: Any, test: Test) -> None:
        if (disjunct := enclosing_disjunct(component, self.model)) is not None:
            test = partial(_if_chosen, disjunct.binary_indicator_var, test)
        self.tests.append((component, test))

    def block_for(self, source: Any, parent: Any = None) -> Any:
        """A new block, by default beside `source` and so under the same disjunct."""
        self.clock.check()
        parent = source.parent_block() if parent is None else parent
        if id(parent) not in self._holders:
            name = _HOLDER
            while hasattr(parent, name):
                name += "_"
            parent.add_component(name, Block(AnyIndex))
            self._holders[id(parent)] = parent.component(name)
        holder = self._holders[id(parent)]
        block = holder[len(holder)]
        self.credit(block, source)
        return block

    def credit(self, added: Any, source: Any) -> None:
        self._sources[id(added)] = self.source_of(source)

    def source_of(self, component: Any) -> Any:
        """What a component was made of, or else the component itself."""
        part = component
        while part is not None and id(part) not in self._sources:
            part = part.parent_block()
        return component if part is None else self._sources[id(part)]
