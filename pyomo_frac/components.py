"""Objectives made of ratios: SumOfRatios, MaxOfRatios and MinOfRatios.

Once constructed they hold an expression and nothing else, and `ratios` is read from it each time.
Pickles refer to the classes here by name, so the names must stay.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, ClassVar

from pyomo.common.enums import maximize, minimize
from pyomo.common.numeric_types import check_if_numeric_type, native_numeric_types
from pyomo.core.base.component import ModelComponentFactory
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.initializer import Initializer, InitializerBase
from pyomo.core.base.objective import IndexedObjective, Objective, ObjectiveData, ScalarObjective
from pyomo.core.expr import is_constant, numeric_expr, value

from pyomo_frac.errors import ModelError
from pyomo_frac.reading.ratios import DeclaresRatios, Ratio, find_ratios, is_invariable, is_number

__all__ = ["MaxOfRatios", "MinOfRatios", "SumOfRatios"]


def _is_numeric(item: Any) -> bool:
    if isinstance(item, numeric_expr.NumericValue):
        return not item.is_indexed()
    return item.__class__ in native_numeric_types or check_if_numeric_type(item)


def _as_list(items: Any) -> list[Any] | None:
    """The entries of a sequence. Iterating over a mapping or an indexed component would give its keys."""
    if isinstance(items, Iterable) and not isinstance(items, str | Mapping | IndexedComponent | set):
        return list(items)
    return None


def _checked_pairs(name: str, given: Any) -> list[list[Any]]:
    entries = _as_list(given)
    remedy = "Give a list of (numerator, denominator) pairs, such as [(m.x + 1, m.y + 2)]."
    if entries is None:
        raise ModelError(f"{name} got a {type(given).__name__} in place of its ratios. {remedy}")
    if not entries:
        raise ModelError(f"{name} has no ratio. {remedy}")
    pairs = [_as_list(entry) or [] for entry in entries]
    for position, pair in enumerate(pairs):
        if len(pair) != 2 or not all(map(_is_numeric, pair)):
            raise ModelError(f"Entry {position} of {name} is not a pair of numeric expressions. {remedy}")
        if is_constant(pair[1]) and value(pair[1]) == 0:
            raise ModelError(f"Ratio {position} of {name} has the denominator 0. Correct it or leave it out.")
    return pairs


def _checked_weights(name: str, given: Any, count: int) -> list[Any]:
    weights = [1] * count if given is None else _as_list(given)
    if weights is None or len(weights) != count:
        found = f"a {type(given).__name__}" if weights is None else len(weights)
        remedy = "Give a list with one for each ratio."
        raise ModelError(f"{name} needs {count} weights but got {found}. {remedy}")
    for position, weight in enumerate(weights):
        if not _is_numeric(weight) or not is_invariable(weight):
            raise ModelError(
                f"Weight {position} of {name} is not a number or a Param. "
                "A variable factor belongs in the numerator."
            )
        current = value(weight, exception=False)
        if current is not None and not math.isfinite(current):
            raise ModelError(f"Weight {position} of {name} is {current}. Give a finite number.")
    return weights


def _initializer(given: Any) -> Any:
    return Initializer(given, allow_generators=True, treat_sequences_as_mappings=False)


class _Recipe(InitializerBase):
    """The rule that turns the arguments of a component into an expression for each index."""

    __slots__ = ("absolute", "component", "offset", "pairs", "weights")

    def __init__(self, component: Any, pairs: Any, weights: Any, offset: Any, absolute: bool) -> None:
        self.component, self.absolute = component, absolute
        # An iterator could be neither cloned nor used for a second index.
        self.pairs, self.weights, self.offset = (
            _initializer(list(given) if isinstance(given, Iterator) else given)
            for given in (pairs, weights, offset)
        )

    def contains_indices(self) -> bool:
        return self.component.is_indexed() and self.pairs.contains_indices()

    def indices(self) -> Any:
        return self.pairs.indices()

    def __call__(self, block: Any, index: Any) -> Any:
        name = f"Objective '{self.component.name}{'' if index is None else [index]}'"

        def read(argument: Any, what: str) -> Any:
            if argument is None:
                return None
            if argument.contains_indices() and index not in argument.indices():
                raise ModelError(
                    f"The {what} of {name} are keyed by something other than the objective's index. "
                    "Give them directly or by a rule, such as weights=lambda m: [m.w[i] for i in m.I]."
                )
            return argument(block, index)

        given = read(self.pairs, "ratios")
        if given is Objective.Skip:
            return given
        pairs = _checked_pairs(name, given)
        weights = _checked_weights(name, read(self.weights, "weights"), len(pairs))
        offset = read(self.offset, "offsets")
        if offset is not None and not _is_numeric(offset):
            raise ModelError(f"The offset of {name} is a {type(offset).__name__}. Give a numeric expression.")
        # Pyomo's operators would simplify unit weights, zero weights and constant denominators away.
        quotients = [numeric_expr.DivisionExpression(tuple(pair)) for pair in pairs]
        if self.absolute:
            quotients = [numeric_expr.AbsExpression((quotient,)) for quotient in quotients]
        terms = [numeric_expr.ProductExpression(term) for term in zip(weights, quotients, strict=True)]
        if len(terms) > 1 and self.component._extreme:
            terms = [self.component._extreme(tuple(terms))]
        if offset is not None and not is_number(offset, 0):
            terms.append(numeric_expr.SumExpression([offset]))
        return numeric_expr.SumExpression(terms) if len(terms) > 1 else terms[0]


class RatioObjectiveData(ObjectiveData, DeclaresRatios):
    """One objective made of ratios."""

    __slots__ = ()

    @property
    def ratios(self) -> list[Ratio]:
        """The ratios of the current expression, each with `numerator`, `denominator` and `weight`."""
        return find_ratios(self)


class _RatioObjective(Objective):
    _ComponentDataClass = RatioObjectiveData
    _default_sense: ClassVar[Any] = minimize
    _extreme: ClassVar[Callable[..., Any] | None] = None

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        if cls in _VARIANTS:
            scalar, indexed = _VARIANTS[cls]
            cls = indexed if cls._separate(args, kwargs.get("rule"), kwargs.get("expr"))[0] else scalar
        return super().__new__(cls)

    def __init__(
        self,
        *args: Any,
        rule: Any = None,
        expr: Any = None,
        weights: Any = None,
        offset: Any = None,
        absolute: bool = False,
        sense: Any = None,
        **kwargs: Any,
    ) -> None:
        indexes, pairs = self._separate(args, rule, expr)
        recipe = _Recipe(self, pairs, weights, offset, absolute)
        sense = self._default_sense if sense is None else sense
        super().__init__(*indexes, rule=recipe, sense=sense, **kwargs)

    @classmethod
    def _separate(cls, args: tuple[Any, ...], rule: Any, expr: Any) -> tuple[tuple[Any, ...], Any]:
        """The index sets and the ratios, which come last unless they are given by keyword."""
        if rule is not None and expr is not None:
            raise ModelError(f"{cls.__name__} got both rule= and expr=. Give one of them.")
        if rule is not None or expr is not None:
            return args, expr if rule is None else rule
        return args[:-1], args[-1] if args else None

    def construct(self, data: Any = None) -> None:
        super().construct(data)
        # The arguments would go stale when the expression changes, and would travel in every pickle.
        self._rule = None


@ModelComponentFactory.register("A weighted sum of ratios that is minimized or maximized.")
class SumOfRatios(_RatioObjective):
    """The objective `sum(weight * numerator / denominator) + offset`, minimized by default.

    The last positional argument is a list of (numerator, denominator) pairs, or `rule=` returns that
    list. Earlier positional arguments are index sets. `weights` (one for each ratio) and `offset` are
    values, rules, or dictionaries by index. `absolute=True` takes the absolute value of each quotient.
    """


@ModelComponentFactory.register("The largest of several ratios, minimized by default.")
class MaxOfRatios(_RatioObjective):
    """The objective `max(weight * numerator / denominator) + offset`, minimized by default.

    The arguments are those of `SumOfRatios`.
    """

    _extreme = numeric_expr.MaxExpression


@ModelComponentFactory.register("The smallest of several ratios, maximized by default.")
class MinOfRatios(_RatioObjective):
    """The objective `min(weight * numerator / denominator) + offset`, maximized by default.

    The arguments are those of `SumOfRatios`.
    """

    _default_sense = maximize
    _extreme = numeric_expr.MinExpression


class ScalarSumOfRatios(SumOfRatios, RatioObjectiveData, ScalarObjective):
    pass


class IndexedSumOfRatios(SumOfRatios, IndexedObjective):
    pass


class ScalarMaxOfRatios(MaxOfRatios, RatioObjectiveData, ScalarObjective):
    pass


class IndexedMaxOfRatios(MaxOfRatios, IndexedObjective):
    pass


class ScalarMinOfRatios(MinOfRatios, RatioObjectiveData, ScalarObjective):
    pass


class IndexedMinOfRatios(MinOfRatios, IndexedObjective):
    pass


_VARIANTS: dict[type, tuple[Any, Any]] = {
    SumOfRatios: (ScalarSumOfRatios, IndexedSumOfRatios),
    MaxOfRatios: (ScalarMaxOfRatios, IndexedMaxOfRatios),
    MinOfRatios: (ScalarMinOfRatios, IndexedMinOfRatios),
}
