"""The rewritings in their order, and the loop that applies them."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Problem, Reduction
from pyomo_frac.core.terms import Floor
from pyomo_frac.presolve.rewritings.absolute_values import with_hinges, with_shared_absolute_values
from pyomo_frac.presolve.rewritings.binary_ratios import with_linear_binary_ratios
from pyomo_frac.presolve.rewritings.binary_sums import with_binary_sums
from pyomo_frac.presolve.rewritings.cleared_rows import clear_denominators, clear_the_region
from pyomo_frac.presolve.rewritings.counts import with_integer_maxima, without_forced_counts
from pyomo_frac.presolve.rewritings.curves import with_curves, with_sums_of_one_variable
from pyomo_frac.presolve.rewritings.definitions import (
    substitute_all_names,
    substitute_definitions,
    substitute_equalities,
    substitute_sums_of_binaries,
)
from pyomo_frac.presolve.rewritings.elimination import eliminate_variables
from pyomo_frac.presolve.rewritings.indicators import with_linear_indicators
from pyomo_frac.presolve.rewritings.inverted_ratios import with_inverted_ratios
from pyomo_frac.presolve.rewritings.log_ratios import with_log_differences, with_log_ratios
from pyomo_frac.presolve.rewritings.merged_powers import with_merged_powers
from pyomo_frac.presolve.rewritings.monomials import with_convex_monomials
from pyomo_frac.presolve.rewritings.normalization import with_normalization
from pyomo_frac.presolve.rewritings.norms import with_cone_rows, with_norms, without_norms
from pyomo_frac.presolve.rewritings.on_off import with_on_off_perspectives
from pyomo_frac.presolve.rewritings.paired_factors import with_paired_factors
from pyomo_frac.presolve.rewritings.perspectives import with_perspectives
from pyomo_frac.presolve.rewritings.polar import with_polar_coordinates
from pyomo_frac.presolve.rewritings.projective import with_projection
from pyomo_frac.presolve.rewritings.ratio_limits import with_ratio_limits
from pyomo_frac.presolve.rewritings.reciprocals import with_reciprocals
from pyomo_frac.presolve.rewritings.redundant_rows import without_redundant_rows
from pyomo_frac.presolve.rewritings.shared_squares import with_shared_squares
from pyomo_frac.presolve.rewritings.signs import with_signs
from pyomo_frac.presolve.rewritings.symmetry import with_ordered_groups
from pyomo_frac.presolve.rewritings.tables import with_tables
from pyomo_frac.presolve.rewritings.uncrossing import uncross
from pyomo_frac.presolve.simplifying import without_common_factors
from pyomo_frac.run.state import Run

# One step may take this share of the time left.
_TIME_SHARE = 0.3


class Rewriting(Protocol):
    def __call__(self, problem: Problem, run: Run) -> Reduction | None:
        """A problem with the same optimal value, or None if there is nothing to rewrite."""


class Step(NamedTuple):
    name: str
    rewrite: Rewriting
    #: It is applied again while it finds something, at most this often.
    rounds: int = 1
    #: An optional step is named in the report, and given up when its budget is spent.
    is_optional: bool = True


#: For models with many equations, such as flowsheets. Each of these steps makes work for the others.
EQUATIONS = (
    Step("eliminated variables", eliminate_variables),
    Step("common factors", without_common_factors),
    Step("redundant rows", without_redundant_rows),
    Step("definitions", substitute_equalities, rounds=5),
)
# They pay from so many equalities on if some are nonlinear, and otherwise only in a large LP.
_FEWEST_EQUALITIES, _FEWEST_LINEAR_EQUALITIES = 8, 1000
# A smaller model is left to the box search, whose own substitutions suit it better.
_FEWEST_VARIABLES = 25
_MOST_PASSES = 4
# A point is lost if it misses a row by this share of the row's summands.
_LOST_SHARE = 1e-4

#: For every method: ratios come into the open and get positive denominators.
PREPARATION = (
    Step("ratios in the region", clear_the_region),
    Step("denominator signs", with_signs, is_optional=False),
    Step("inverted ratios", with_inverted_ratios),
    Step("cross-multiplied rows", uncross),
    Step("cone rows", with_cone_rows),
    Step("definitions", substitute_definitions, rounds=5),
    Step("sums of binaries", substitute_sums_of_binaries),
    Step("ratios in rows", clear_denominators),
    Step("indicators", with_linear_indicators),
    Step("norms", with_norms),
    Step("shared absolute values", with_shared_absolute_values),
    Step("hinges", with_hinges),
    Step("normalization", with_normalization),
)
#: The same for the searches that can branch on the sign of a denominator.
PREPARATION_FOR_SEARCH = tuple(
    step._replace(rewrite=partial(with_signs, are_needed=False)) if step.rewrite is with_signs else step
    for step in PREPARATION
)
_CORNERS = Step("polar coordinates", with_polar_coordinates, rounds=3)
_LIMITS = Step("limits of ratios", with_ratio_limits)
#: For the projective tree.
PROJECTION = (
    _CORNERS,
    Step("paired factors", with_paired_factors),
    Step("projective form", with_projection),
    _LIMITS,
)
#: For the LP tree: terms with tighter relaxations.
SHAPING = (
    _CORNERS,
    _LIMITS,
    Step("perspectives", with_perspectives),
    Step("tables", with_tables),
    Step("forced counts", without_forced_counts),
    Step("ordered groups", with_ordered_groups),
    Step("ratios of binaries", with_linear_binary_ratios),
    Step("integer maxima", with_integer_maxima),
    Step("convex monomials", with_convex_monomials),
    Step("merged powers", with_merged_powers),
    Step("normalization", partial(with_normalization, most_signed=12)),
    Step("differences of logarithms", with_log_differences),
    Step("reciprocals", with_reciprocals),
    Step("sums of one variable", with_sums_of_one_variable),
    Step("curves", with_curves),
    Step("shared squares", with_shared_squares),
    Step("on/off perspectives", with_on_off_perspectives),
    Step("binary sums", with_binary_sums),
)
#: For the box search: as few variables as can be, and terms with tight enclosures.
BOXING = (
    _CORNERS,
    _LIMITS,
    Step("names", substitute_all_names, rounds=20),
    Step("norms as squares", without_norms),
    Step("logarithms of ratios", with_log_ratios),
)


def reductions_by(steps: Sequence[Step], run: Run) -> tuple[Reduction, ...]:
    """The run's reductions, followed by those that the steps make of its current problem."""
    outer = run.reductions
    try:
        for name, rewrite, rounds, is_optional in steps:
            for _ in range(rounds):
                run.clock.check()
                reduction, budget = None, run.clock.budget(_TIME_SHARE) if is_optional else nullcontext()
                with run.statistics.step("presolve", name) as tally, budget:
                    reduction = rewrite(run.problem, run)
                if reduction is None:
                    break
                tally.successes += 1
                run.reductions += (replace(reduction, name=name) if is_optional else reduction,)
        return run.reductions
    finally:
        run.reductions = outer


def equations_reduced(run: Run) -> tuple[Reduction, ...]:
    """The run's reductions, followed by those of `EQUATIONS` for as long as these find something."""
    problem, reductions = run.problem, run.reductions
    count = np.count_nonzero(problem.row_lower == problem.row_upper)
    is_nonlinear = problem.has_nonlinear_equalities
    # A substitution changes the rounding of an argument, and at a jump the last digit decides.
    if count < (_FEWEST_EQUALITIES if is_nonlinear else _FEWEST_LINEAR_EQUALITIES) or problem.terms_of(Floor):
        return reductions
    if problem.size < _FEWEST_VARIABLES:
        return reductions
    for _ in range(_MOST_PASSES if is_nonlinear else 1):
        with run.under(earlier := reductions):
            reductions = reductions_by(EQUATIONS if is_nonlinear else EQUATIONS[:1], run)
        if len(reductions) == len(earlier) or _loses_the_incumbent(reductions, run):
            return earlier
    return reductions


def _loses_the_incumbent(reductions: tuple[Reduction, ...], run: Run) -> bool:
    """Rounding could turn a row that depends on the others into a constraint. A known point would show it."""
    if (x := run.incumbent) is None:
        return False
    for reduction in reductions:
        x = reduction.reduce(x)
    problem = reductions[-1].problem
    z = (evaluator := evaluator_of(problem)).extend(x)
    sizes = abs(problem.rows) @ np.abs(z[: problem.width]) + evaluator.typical_summands
    return bool((evaluator.row_excess(z) > _LOST_SHARE * sizes).any())


def rewritten(run: Run, steps: Sequence[Step]) -> AbstractContextManager[Problem]:
    """Put the run, for a while, on the problem that the steps make of its current one."""
    return run.under(reductions_by(steps, run))
