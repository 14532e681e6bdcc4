"""Carosi and Martein, "A sequential method for a class of pseudoconcave fractional problems".

Class: a linear function plus one affine ratio, or two affine ratios, over a polyhedron that may be open.
With the denominator held theta above its least value, the problem is an LP with the value z(theta). On a
stability interval the LP's optimum moves along a line, and the best z has a closed form. In the paper's
pseudoconcave cases I to III, the first interval in which z stops improving holds the optimum. Other
objectives need all the intervals. Options: none. The LP solver must give duals.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Problem
from pyomo_frac.engines.engine import Engine, Steps
from pyomo_frac.engines.parametric_simplex.level_intervals import LevelInterval, Support
from pyomo_frac.engines.parametric_simplex.linear_plus_ratio import (
    GENERAL,
    LinearPlusRatio,
    pseudoconcavity_case,
)
from pyomo_frac.engines.parametric_simplex.rays_and_poles import RaysAndPoles
from pyomo_frac.engines.parametric_simplex.slices import Slices, UnboundedSlice, Undecided
from pyomo_frac.presolve.structure import affine_ratios
from pyomo_frac.relaxation.linear_region import LinearRegion
from pyomo_frac.run.state import Run
from pyomo_frac.subsolvers.protocol import Outcome

# With more variables there are too many intervals to walk, so the most promising levels come first.
_WALKED_VARIABLES = 20
_VARIABLES_FOR_AUTO = 10
# Probes keep this share of an interval away from its ends. It is irrational, to miss round breakpoints.
_END_SHARE = math.sqrt(2) / 10
_MOST_PROBES, _PROBES_PER_INTERVAL, _TRACE_SAMPLES = 2000, 10, 17
# The LPs resolve no level below this share of the denominator's size.
_LEAST_LEVEL_SHARE = 1e-7


def _objection(problem: Problem, run: Run) -> str | None:
    if (ratios := affine_ratios(problem).found) is None:
        return affine_ratios(problem).objection
    if len(ratios.tops) not in (1, 2):
        return f"it needs one or two ratios in the objective, and there are {len(ratios.tops)}"
    if len(ratios.tops) == 2 and len(ratios.linear.columns):
        return "it needs a linear term with one ratio, or two ratios with no linear term"
    return None


def _drawback(problem: Problem, run: Run) -> str | None:
    is_quick = run.settings.has_own_highs and problem.size <= _VARIABLES_FOR_AUTO
    return None if is_quick else "a tree is as fast with more variables, or with another LP solver"


def _steps(problem: Problem, run: Run) -> Steps:
    try:
        yield from _sweep(problem, run)
    except Undecided as undecided:
        # The projection of two ratios keeps the rays of an empty region.
        if run.incumbent is None and LinearRegion(problem, run.resources).is_empty():
            run.raise_bound(math.inf)
        return str(undecided)
    return "rounding kept its bound short of the gap"


PARAMETRIC_SIMPLEX = Engine(
    name="parametric_simplex",
    method="parametric_simplex",
    reason="with one denominator to vary and few variables, a sweep is fastest",
    steps=_steps,
    objection=_objection,
    drawback=_drawback,
)


def _sweep(problem: Problem, run: Run) -> Iterator[None]:
    ratios = affine_ratios(problem).structure
    objective = LinearPlusRatio.of(problem, ratios)
    slices = Slices(objective, run.resources)
    run.count_node()
    lowest = slices.extreme_level(1)
    if lowest.bound == math.inf:
        run.raise_bound(math.inf)
        return
    highest = slices.extreme_level(-1)
    is_open = highest.outcome is Outcome.unbounded
    if lowest.point is None or not (is_open or (highest.value < 0 and highest.bound > -math.inf)):
        raise Undecided("the range of the denominator could not be found")
    is_closed = not objective.is_projected or np.isfinite(problem.upper - problem.lower).all()
    if is_closed and not evaluator_of(problem).has_poles and lowest.bound <= _LEAST_LEVEL_SHARE * slices.unit:
        raise Undecided("the least denominator is too small to be told from a pole")
    inner_level = 2 * lowest.value + slices.unit if is_open else (lowest.value - highest.value) / 2
    rays_and_poles = RaysAndPoles(objective, slices, run, inner_level)
    try:
        first = slices.support(max(lowest.bound, 0.0), lowest.value)[0]
        last = slices.support(-highest.bound, inner_level if is_open else -highest.value)[0]
        sweep = _Sweep(LevelInterval(objective, first, last), slices, rays_and_poles, run)
        yield from sweep.visit(pseudoconcavity_case(ratios, problem.size), problem.size <= _WALKED_VARIABLES)
    except UnboundedSlice as unbounded:
        rays_and_poles.follow_unbounded_slice(unbounded.level)


class _Sweep:
    def __init__(self, levels: LevelInterval, slices: Slices, rays_and_poles: RaysAndPoles, run: Run) -> None:
        self._slices, self._rays_and_poles, self._run = slices, rays_and_poles, run
        self._origin = levels.left.level
        #: The intervals that are still to be visited, from left to right, and the bound on all the others.
        self._open, self._visited_bound = [levels], math.inf

    def visit(self, case: str, in_order: bool) -> Iterator[None]:
        run, probes = self._run, itertools.count()
        while self._open and (in_order or not run.closed):
            interval = self._open[0] if in_order else min(self._open, key=lambda interval: interval.bound)
            if not in_order and interval.bound >= self._rays_and_poles.best - 0.5 * self._tolerance():
                break
            # Rounding can keep an interval from ever looking stable.
            if next(probes) >= min(_MOST_PROBES, _PROBES_PER_INTERVAL * (run.nodes + run.problem.size)):
                raise Undecided("its stability intervals did not come to an end")
            place = self._open.index(interval)
            if not interval.is_stable:
                self._open[place : place + 1] = self._split(interval, in_order)
                self._raise_bound()
                continue
            run.count_node()
            self._rays_and_poles.offer_best_of(interval)
            del self._open[place]
            self._visited_bound = min(self._visited_bound, interval.bound)
            self._raise_bound()
            if not self._open:
                self._rays_and_poles.approach_limit()
            self._record(case, interval.left, interval.right, self._samples(interval), stable=True)
            # Here the paper stops. Duals still have to confirm that the rest holds nothing better.
            in_order &= case == GENERAL or interval.above.best_step == interval.length
            yield
        self._rays_and_poles.approach_limit()
        self._record_passed_over(case)

    def _tolerance(self) -> float:
        settings, best = self._run.settings, self._rays_and_poles.best
        return max(settings.abs_gap, settings.rel_gap * abs(best)) if best < math.inf else 0.0

    def _raise_bound(self) -> None:
        self._run.raise_bound(min([self._visited_bound, *(interval.bound for interval in self._open)]))

    def _split(self, interval: LevelInterval, in_order: bool) -> list[LevelInterval]:
        """Solve at a level inside. If it may beat the best value, cut out its stability interval."""
        slices, left, right = self._slices, interval.left, interval.right
        if interval.length == math.inf:
            level = left.level + max(left.level, slices.unit) * (1 + _END_SHARE)
        else:
            share = np.clip(interval.below.best_step / interval.length, _END_SHARE, 1 - _END_SHARE)
            level = left.level + float(share * interval.length)
        probe, face = slices.support(level, level)
        inner = [probe]
        if in_order or probe.height / level <= self._rays_and_poles.best:
            inner = [slices.stable_until(probe, face, end.level) for end in (left, right)]
        if not in_order:
            self._rays_and_poles.offer(probe.point, level)
        if right.level == math.inf > inner[-1].level:
            right = slices.support(math.inf, inner[-1].level)[0]
        pairs = itertools.pairwise([left, *inner, right])
        return [LevelInterval(interval.objective, a, b) for a, b in pairs if a.level < b.level]

    def _samples(self, interval: LevelInterval) -> list[tuple[float, float]]:
        arc, start, length = interval.above, interval.left.level, interval.length
        if length == math.inf:
            length = 2 * max(start, self._slices.unit, arc.best_step if arc.best_step < math.inf else 0.0)
        steps = np.union1d(np.linspace(0, length, _TRACE_SAMPLES), [min(arc.best_step, length)]).tolist()
        return [(start + step, arc.at(step)) for step in steps]

    def _record_passed_over(self, case: str) -> None:
        """One record for each run of levels that the bound ruled out, with the values that were probed."""
        runs: list[list[Support]] = []
        for interval in self._open:
            if not runs or runs[-1][-1].level != interval.left.level:
                runs.append([interval.left])
            runs[-1].append(interval.right)
        for ends in runs:
            samples = [(end.level, end.height / end.level) for end in ends if 0 < end.level < math.inf]
            self._record(case, ends[0], ends[-1], samples, stable=False)

    def _record(
        self, case: str, left: Support, right: Support, samples: list[tuple[float, float]], stable: bool
    ) -> None:
        origin, sense = self._origin, self._run.sense
        curve = [[float(level - origin), float(sense * z)] for level, z in samples if math.isfinite(z)]
        theta = [float(end.level - origin) for end in (left, right)]
        self._run.record(theta=theta, curve=curve, case=case, stable=stable)
