"""Traces a frontier: reads the model once, finds the two ends, and then splits the worst slab in turn."""

import dataclasses
import math
from contextlib import closing, suppress
from typing import Any

import numpy as np

from pyomo_frac.clock import Status, Stop
from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.problem import Affine, Problem
from pyomo_frac.errors import ModelError, OptionError
from pyomo_frac.reading import read_expressions
from pyomo_frac.reading.check import Written
from pyomo_frac.reading.model import has_structures
from pyomo_frac.reading.tape import Tape
from pyomo_frac.solver import domains
from pyomo_frac.solver.conclusion import loader_at
from pyomo_frac.solver.interruption import InterruptibleClock
from pyomo_frac.solver.log import Log, log_of
from pyomo_frac.solver.options import FracOptConfig
from pyomo_frac.solver.starting import current_values, guess_of, settings_from
from pyomo_frac.solver.user_scales import with_user_scales
from pyomo_frac.solver.variants import Answer, solve_variant, with_row
from pyomo_frac.subsolvers.blas import one_blas_thread
from pyomo_frac.subsolvers.lp.scheduler import releasing_scheduler
from pyomo_frac.tradeoffs.continuation import Continuation
from pyomo_frac.tradeoffs.objectives import Goal, goals_of
from pyomo_frac.tradeoffs.results import Frontier
from pyomo_frac.tradeoffs.staircase import Point, Staircase
from pyomo_frac.tradeoffs.workers import Task, Workers

# One solve gets this share of the time left, so that a hard one leaves some for the rest, or these seconds.
_TIME_SHARE, _LEAST_SECONDS = 1 / 3, 1.0
# Breaking the tie at an end gets this many nodes more than finding the end took.
_NODES_FOR_A_TIE = 10


class _Tracer:
    def __init__(self, model: Any, goals: list[Goal], share: float, config: FracOptConfig, log: Log) -> None:
        self._model, self._goals, self._log = model, goals, log
        self._clock, self._settings = InterruptibleClock(config.time_limit), settings_from(config)
        self._stairs = Staircase(share, self._settings)
        #: The places among the goals of the optimized objective and the capped one.
        self._order = [0, 1]
        #: Why the last solve that left its gap open ended.
        self.shortfall = Status.unproved

    def _read(self) -> None:
        expressions = [goal.expression for goal in self._goals]
        reading, self._forms = read_expressions(self._model, expressions, self._clock)
        for variable in (reading.variables[column] for column in reading.own_columns):
            if variable.model() is not self._model.model():
                raise ModelError(f"The variable '{variable.name}' belongs to another model.")
        self._reading = with_user_scales(reading, self._model, current_values(reading))
        self._guess = guess_of(reading)
        self._written, self._tape = Written(self._reading), Tape(expressions)
        self._region = problem = self._reading.problem
        if len(self._goals) == 3:
            # The terms of the ratio itself come last. Its parts are defined even where it is not.
            width = max(problem.region.width, *(form.columns.max(initial=0) + 1 for form in self._forms[:2]))
            terms, rows = problem.terms[: width - problem.size], problem.rows[:, :width]
            self._region = dataclasses.replace(problem, terms=terms, rows=rows)
        # A linear cap keeps the class of the problem.
        if problem.is_affine(self._forms[0]) and not problem.is_affine(self._forms[1]):
            self._order = [1, 0]

    def _values(self, variables: Floats) -> Floats:
        by_id = dict(zip(map(id, self._reading.variables), variables.tolist(), strict=True))
        return self._tape.at(by_id)[0]

    @property
    def _senses(self) -> Floats:
        return np.array([self._goals[place].sense for place in self._order], dtype=float)

    def _minimized(self, place: int) -> Affine:
        return self._forms[place].scaled(self._goals[place].sense)

    def _problem_of(self, place: int) -> Problem:
        problem = self._reading.problem if place == 2 else self._region
        return dataclasses.replace(problem, objective=self._minimized(place))

    def _task(self, place: int, cap: float = math.inf, start: Point | None = None, **changes: Any) -> Task:
        """Optimize one goal with a cap on the other."""
        self._clock.check()
        problem = self._problem_of(place)
        if cap < math.inf:
            problem = with_row(problem, self._minimized(1 - place), cap)
        settings = dataclasses.replace(self._settings, workers=1, executor=None, **changes)
        left = self._clock.remaining
        seconds = min(left, max(_TIME_SHARE * left, _LEAST_SECONDS))
        if start is None:
            return Task(problem, settings, seconds, self._guess, None)
        return Task(problem, settings, seconds, start.variables, start.variables)

    def _point_of(self, answer: Answer) -> Point | None:
        """The point of an answer, if it passes the check on the model."""
        if answer.point is None or self._written.verify(answer.point)[1] is not None:
            return None
        outcome = self._senses * self._values(answer.point)[self._order]
        return Point(outcome, answer.point) if np.isfinite(outcome).all() else None

    def _take(self, answer: Answer) -> bool:
        """Whether the answer has a new point."""
        if answer.status.is_limit:
            self.shortfall = answer.status
        point = self._point_of(answer)
        return point is not None and self._stairs.add(point)

    def _alone(self, place: int) -> Answer:
        answer = solve_variant(*self._task(place))
        if answer.status is Status.unbounded:
            name = self._goals[place].name
            raise ModelError(f"The frontier has no end, since '{name}' is unbounded. Add a limit on it.")
        return answer

    def _find_best_ratio(self) -> None:
        answer = self._alone(2)
        if answer.point is not None:
            # The signs there say in which direction each part improves the ratio.
            signs = np.where(self._values(answer.point)[[1, 0]] < 0, -1, 1).tolist()
            for place, sign in enumerate(signs):
                self._goals[place] = self._goals[place]._replace(sense=sign * self._goals[place].sense)
        if (point := self._point_of(answer)) is not None:
            self._stairs.add(point._replace(is_best_ratio=answer.status is Status.optimal))

    def _find_ends(self) -> None:
        stairs, ends = self._stairs, []
        for axis, place in enumerate(self._order):
            ends.append(answer := self._alone(place))
            self._take(answer)
            if axis == 0:
                stairs.bounds[math.inf] = answer.bound
            else:
                stairs.lowest_cap = answer.bound
            self._show()
        # An end may be needlessly bad in the other objective, which would widen the tolerance.
        for axis, answer in enumerate(ends if len(stairs.points) > 1 else ()):
            end = min(stairs.points, key=lambda point: point.outcome[axis])
            nodes = answer.nodes + _NODES_FOR_A_TIE
            # A curved cap at the very optimum leaves no interior, which local solvers need.
            is_curved = not self._region.is_affine(self._forms[self._order[axis]])
            if is_curved and axis == 0:
                # The caps that follow replace this end anyway if it has a tie.
                continue
            cap = end.outcome[axis] + is_curved * 0.5 * self._settings.rel_gap * abs(end.outcome[axis])
            with suppress(ModelError):
                task = self._task(self._order[1 - axis], cap, end, node_limit=nodes)
                if (point := self._point_of(solve_variant(*task))) is not None:
                    stairs.add(point)

    def _refine(self, workers: Workers) -> None:
        """Split the worst slabs until all are proved. Only what continuation leaves needs a solve."""
        stairs, (optimized, capped) = self._stairs, self._order
        continuation = Continuation(
            self._problem_of(optimized), self._minimized(capped), self._settings, self._clock
        )
        while caps := stairs.next_caps(workers.capacity):
            tasks = {}
            for cap in caps:
                below, above = stairs.best_under(cap), stairs.first_above(cap)
                answer = None
                if below and above:
                    answer = continuation.answer(cap, below.variables, above.variables)
                if answer is None:
                    tasks[cap] = self._task(optimized, cap, below)
                else:
                    self._take_capped(cap, answer)
            for cap, answer in zip(tasks, workers.answers(list(tasks.values())), strict=True):
                self._take_capped(cap, answer)

    def _take_capped(self, cap: float, answer: Answer) -> None:
        if not self._take(answer):
            self._stairs.barren.add(cap)
        self._stairs.bounds[cap] = answer.bound
        self._show()

    def run(self) -> None:
        self._read()
        self._log.write(f"{'Time':>9} {'Points':>9} {'Open parts':>11} {'Error / tolerance':>18}")
        if len(self._goals) == 3:
            self._find_best_ratio()
        self._find_ends()
        with closing(Workers(self._settings, self._clock)) as workers:
            self._refine(workers)

    def _show(self) -> None:
        if self._log.streams:
            errors, count = [slab.error for slab in self._stairs.slabs()], len(self._stairs.points)
            open_parts, worst = sum(error > 1 for error in errors), max(errors, default=0.0)
            self._log.write(f"{self._clock.elapsed:9.2f} {count:9d} {open_parts:11d} {worst:18.3g}")

    def result(self) -> Frontier:
        stairs, order, names = self._stairs, self._order, tuple(goal.name for goal in self._goals)
        slabs, tolerance = stairs.slabs(), stairs.tolerance
        corners = [slab.corner for slab in slabs if slab.error > 1]
        rows, points = [], []
        for point in sorted(stairs.points, key=lambda point: point.outcome[order[0]]):
            row: dict[str, Any] = dict(zip(names, self._values(point.variables).tolist(), strict=True))
            if len(names) == 3:
                row["best"] = point.is_best_ratio
            row["proved"] = not any((corner <= point.outcome + tolerance).all() for corner in corners)
            rows.append(row)
            loader = loader_at(self._model, self._reading, point.variables)
            points.append({member.name: level for member, level in [*loader.pairs(), *loader.booleans]})
        status = self.shortfall if corners else Status.optimal if rows else Status.infeasible
        self._log.write(f"\nThe frontier has {len(rows)} points, and the status {status.value}.")
        return Frontier(
            status.value,
            names[:2],
            tuple((tolerance * (slabs[0].error if slabs else 0.0))[order].tolist()),
            tuple(sorted(tuple((self._senses * corner)[order].tolist()) for corner in corners)),
            tuple(rows),
            tuple(points),
        )


@releasing_scheduler
@one_blas_thread()
def trace(model: Any, objectives: Any, tolerance: Any, options: dict[str, Any]) -> Frontier:
    config = FracOptConfig().merged(options)
    for name in ("callback", "warmstart", "solutions", "solution_gap"):
        if config[name] != FracOptConfig()[name]:
            raise OptionError(f"The option '{name}' does not apply to a frontier.")
    try:
        share = domains.positive(tolerance)
    except OptionError as error:
        raise OptionError(f"Bad value for 'tolerance': {error}") from None
    # This refuses what is no model.
    has_structures(model)
    with log_of(config) as log, np.errstate(all="ignore"):
        tracer = _Tracer(model, goals_of(model, objectives), share, config, log)
        try:
            tracer.run()
        except Stop as stop:
            tracer.shortfall = stop.status
        except KeyboardInterrupt:
            tracer.shortfall = Status.interrupted
        return tracer.result()
