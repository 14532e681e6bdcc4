"""The rewritings that every method benefits from, in order."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from pyomo_frac.presolve.definitions import substitute_definitions
from pyomo_frac.presolve.rows import clear_denominators, uncross
from pyomo_frac.presolve.signs import with_signs
from pyomo_frac.problem import Problem, Reduction
from pyomo_frac.run import Run

_ROUNDS = 5


@contextmanager
def prepared(run: Run) -> Iterator[Problem]:
    """Put the run on an equivalent problem whose ratios are in the open and have positive denominators."""
    with ExitStack() as stack:
        problem = uncross(with_signs(run.problem, run), run)
        for _ in range(_ROUNDS):
            if (reduction := substitute_definitions(problem, run)) is None:
                break
            problem = stack.enter_context(run.reduced(reduction))
        yield stack.enter_context(run.reduced(Reduction.of_same_variables(clear_denominators(problem))))
