"""What the transformations share: option checks, all-or-nothing changes and the way back."""

import inspect
from collections.abc import Callable
from typing import Any, ClassVar

from pyomo.core import Block, BooleanVar, Constraint, Suffix, Transformation, TransformationFactory, Var
from pyomo.core.base.componentuid import ComponentUID

from pyomo_frac.clock import Clock
from pyomo_frac.errors import ModelError, OptionError
from pyomo_frac.subsolvers.lp.scheduler import releasing_scheduler
from pyomo_frac.transformations.pending_block import PendingBlock


class Reformulation(Transformation):
    """`apply_to` returns the block that it added."""

    name: ClassVar[str]
    #: Whether the multipliers of the rewritten model determine those of the original.
    maps_duals: ClassVar[bool] = False
    #: Whether it replaces the variables, so that whatever uses them must be a constraint first.
    replaces_variables: ClassVar[bool] = False
    #: Fills in a `PendingBlock`. Its keyword arguments are the options.
    _rewrite: Callable[..., None]

    @releasing_scheduler
    def _apply_to(self, model: Any, **options: Any) -> Any:
        known = list(inspect.signature(self._rewrite).parameters)[1:]
        for option in options.keys() - known:
            choices = ", ".join(known) or "none"
            raise OptionError(f"{self.name} has no option '{option}'. It takes: {choices}.")
        pending = PendingBlock(self.name, model)
        if pending.has_structures and self.replaces_variables:
            pending = self._without_structures(model, options)
        self._rewrite(pending, **options)
        return pending.commit()

    def _without_structures(self, model: Any, options: dict[str, Any]) -> PendingBlock:
        from pyomo_frac.reading.structures.private_copy import PrivateCopy
        from pyomo_frac.reading.structures.rewriting import rewrite_structures

        # Pyomo's transformations cannot be undone, so any refusal must come on a copy.
        trial = PrivateCopy(model, Clock())
        self._rewrite(PendingBlock(self.name, trial.model), **options)
        rewrite_structures(model, Clock())
        return PendingBlock(self.name, model)

    def _restore(self, model: Any, block: Any, duals: bool) -> None:
        """Give values to what `block` replaced. Nothing is to do if the block kept the variables."""

    def propagate_solution(self, transformed: Any, original: Any = None) -> None:
        """Map the solution of `transformed` to its original variables, and copy these to `original`.

        If several frac transformations were applied in turn, one call maps back through all of them.
        """
        blocks = transformed.component_objects(Block, active=True, descend_into=False)
        added = [block for block in blocks if hasattr(block, "_frac_record")]
        steps = [(TransformationFactory(block._frac_record["transformation"]), block) for block in added]
        if not any(step.name == self.name for step, _ in steps):
            raise ModelError(
                f"Model '{transformed.name}' was not rewritten by {self.name}. "
                "Pass the transformed model first and the original second."
            )
        duals = all(step.maps_duals for step, _ in steps)
        for step, block in reversed(steps):
            step._restore(transformed, block, duals)
        for flag in (member for family in _components(transformed, BooleanVar) for member in family.values()):
            binary = flag.get_associated_binary()
            if binary is not None and binary.value is not None and not flag.fixed:
                flag.set_value(bool(binary.value > 0.5))
        if original is not None and original is not transformed:
            copy_values(transformed, original)
            if duals:
                _copy_multipliers(transformed, original)


def suffix_of(model: Any, name: str) -> Any:
    """The model's suffix of that name, or None."""
    suffix = model.component(name)
    return suffix if isinstance(suffix, Suffix) else None


def copy_values(transformed: Any, original: Any) -> None:
    for twin, variable in (*_twins(transformed, original, Var), *_twins(transformed, original, BooleanVar)):
        if not variable.fixed and twin.value is not None:
            variable.set_value(twin.value, skip_validation=True)


def _copy_multipliers(transformed: Any, original: Any) -> None:
    for name, kind in (("dual", Constraint), ("rc", Var)):
        source, target = suffix_of(transformed, name), suffix_of(original, name)
        if source is not None and target is not None:
            pairs = _twins(transformed, original, kind)
            target.clear()
            target.update((own, source[twin]) for twin, own in pairs if twin in source)


def _components(model: Any, kind: Any) -> Any:
    from pyomo.gdp import Disjunct  # importing the package need not load Pyomo's GDP

    return model.component_objects(kind, descend_into=(Block, Disjunct))


def _twins(transformed: Any, original: Any, kind: Any) -> list[tuple[Any, Any]]:
    """The pairs of a component of `transformed` and the one with the same name in `original`."""
    pairs: list[tuple[Any, Any]] = []
    for component in _components(original, kind):
        twin = ComponentUID(component, context=original).find_component_on(transformed)
        if twin is not None:
            pairs.extend((twin[index], own) for index, own in component.items() if index in twin)
        elif kind is Var:
            raise ModelError(
                f"Variable '{component.name}' is missing from the transformed model. "
                "Pass the model that create_using was given as the original."
            )
    return pairs
