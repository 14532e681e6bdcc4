"""A block under construction. It joins the model only when it is complete, so a refusal changes nothing."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from pyomo.core import Any as AnyIndex
from pyomo.core import Block, Constraint, Objective, Var

from pyomo_frac.errors import ModelError
from pyomo_frac.reading.ratios import Ratio, split_sum, weighted_sum

if TYPE_CHECKING:
    from pyomo_frac.transformations.model_ranges import ModelRanges


def add_uniquely(block: Any, name: str, component: Any) -> Any:
    """Add `component` as `name`, or as `name_2`, `name_3`... if that is taken."""
    names = itertools.chain([name], (f"{name}_{count}" for count in itertools.count(2)))
    block.add_component(next(free for free in names if not hasattr(block, free)), component)
    return component


class PendingBlock:
    def __init__(self, transformation: str, model: Any) -> None:
        from pyomo_frac.reading.model import active_objective, has_structures

        #: Whether the model has disjunctions, SOS constraints or the like.
        self.has_structures = has_structures(model)
        self.transformation = transformation
        self.model = model
        self.objective = active_objective(model)
        if self.objective is None:
            raise self.refusal("it has no active objective. Add or activate one.")
        self.block = Block(concrete=True)
        #: What the block stands in for.
        self.replaced = [self.objective]
        #: Kept on the block for the way back. Built-in containers only, since it travels in pickles.
        self.record: dict[str, Any] = {"transformation": transformation}
        self._families: dict[tuple[int, str], Any] = {}

    def refusal(self, reason: str, kind: type[ModelError] = ModelError) -> ModelError:
        return kind(f"{self.transformation} cannot rewrite model '{self.model.name}': {reason}")

    def ranges(self, expressions: Sequence[Any]) -> ModelRanges:
        """The feasible region, ready for questions about `expressions`."""
        from pyomo_frac.transformations.model_ranges import ModelRanges

        return ModelRanges(self.model, expressions, self.refusal)

    def split_objective(self) -> tuple[list[Ratio], Any]:
        """The objective's ratios, of which there is at least one, and the sum of its other summands."""
        ratios, rest = split_sum(self.objective)
        if not ratios:
            raise self.refusal(
                f"objective '{self.objective.name}' is not a ratio or a sum of ratios. "
                "For the largest or smallest of several ratios, use frac.epigraph."
            )
        return ratios, weighted_sum(rest)

    def add_variable(self, source: Any, suffix: str = "", *position: int, **options: Any) -> Any:
        """A variable with the name and index of `source`. Its family shares the first one's `options`."""
        family, index = self._family(Var, source, suffix, position, **options)
        return family[index]

    def add_row(self, source: Any, suffix: str, relation: Any, *position: int) -> Any:
        """A constraint with the name and index of `source`."""
        family, index = self._family(Constraint, source, suffix, position)
        family[index] = relation
        return family[index]

    def _family(
        self, kind: Any, source: Any, suffix: str, position: tuple[int, ...], **options: Any
    ) -> tuple[Any, Any]:
        parent, index = source.parent_component(), source.index()
        own_index = () if not parent.is_indexed() else index if isinstance(index, tuple) else (index,)
        index = (*own_index, *position)
        if (id(parent), suffix) not in self._families:
            sparse = {"dense": False} if kind is Var else {}
            family = kind(AnyIndex, **sparse, **options) if index else kind(**options)
            name = _plain_name(parent) + suffix
            self._families[id(parent), suffix] = add_uniquely(self.block, name, family)
        return self._families[id(parent), suffix], index[0] if len(index) == 1 else index or None

    def set_objective(self, expr: Any) -> None:
        objective = Objective(expr=expr, sense=self.objective.sense)
        add_uniquely(self.block, _plain_name(self.objective.parent_component()), objective)

    def commit(self) -> Any:
        self.block._frac_record = self.record
        add_uniquely(self.model, self.transformation.replace(".", "_"), self.block)
        for component in self.replaced:
            component.deactivate()
        return self.block


def _plain_name(component: Any) -> str:
    """The full name as an identifier: `plant[1].flow` becomes `plant_1_flow`."""
    return re.sub(r"\W+", "_", component.name).strip("_") or "unnamed"
