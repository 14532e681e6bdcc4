"""Runs the plan on a problem or a subproblem: turns, hand-overs, budgets and the failures of subsolvers."""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

from pyomo_frac.clock import Status, Stop
from pyomo_frac.core.problem import Problem
from pyomo_frac.engines.engine import Engine, Steps
from pyomo_frac.engines.plan import Rival, Stage, engine_of, first_method, is_taken, plan_of
from pyomo_frac.engines.turns import LAST_TURN, Turns
from pyomo_frac.errors import ModelError
from pyomo_frac.run.state import Run

# An LP with the Python around it, in arithmetic steps: a fixed part, and one for each column.
_WORK_PER_LP, _WORK_PER_LP_COLUMN = 17_000, 100
# Starting workers pays only for an engine that has already done this much work: about a third of a second.
_WORK_BEFORE_WORKERS = 2e7


def new_run(problem: Problem, *arguments: Any, **keywords: Any) -> Run:
    """A run whose subproblems come to this scheduler."""
    run = Run(problem, *arguments, **keywords)
    run.solve_subproblem = _solve_subproblem
    return run


def _solve_subproblem(child: Run, nodes: float) -> Status:
    """Work on a child run for at most `nodes`. Only what ends the parent too is raised."""
    child.settings.node_limit = None if nodes == math.inf else child.nodes + int(nodes)
    try:
        schedule(child)
    except ModelError:
        return Status.error
    except Stop as stop:
        if stop.status not in (Status.node_limit, Status.unbounded):
            raise
        return stop.status
    return Status.optimal if child.closed else Status.unproved


def schedule(run: Run, stages: Sequence[Stage] | None = None) -> None:
    """Close the gap of `run` on its current problem, or leave the reason why not in `run.obstacle`."""
    with ExitStack() as cleanup:
        _Schedule(run, cleanup).to_the_end(stages or plan_of(run))


class _Task:
    """The suspended steps of one engine, with the part of the run's state that belongs to them."""

    def __init__(self, engine: Engine, run: Run) -> None:
        self.engine, self._run, self._problem = engine, run, run.problem
        self._start()
        #: Its work so far, and the best bound that it has proved itself.
        self.work, self.bound = 0.0, -math.inf
        self.is_done, self.obstacle = False, ""
        self.failure: Exception | None = None

    def _start(self) -> None:
        run = self._run
        self._steps, self._reductions = self._all_steps(), run.reductions
        self._tally = run.statistics.tallies["engine", self.engine.name]
        self._tally.calls += 1
        self._gaps = run.settings.rel_gap, run.settings.abs_gap

    def _all_steps(self) -> Steps:
        """Defers even the making of the steps to the first turn."""
        return (yield from self.engine.steps(self._problem, self._run))

    def step(self) -> None:
        run, resources = self._run, self._run.resources
        solves, array_work, run.latest_bound = resources.solves, resources.array_work, -math.inf
        outer_reductions, outer_tally = run.reductions, run.statistics.switch_to(self._tally)
        run.reductions = self._reductions
        try:
            next(self._steps)
        except StopIteration as end:
            self.is_done, self.obstacle = True, end.value
        except (Stop, ModelError) as error:
            if isinstance(error, Stop) and error.status is not Status.error:
                raise
            # Another engine may still get by, with other LPs or none.
            self.is_done, self.failure = True, error
            self.obstacle = error.message if isinstance(error, Stop) else str(error)
            resources.failures_in_a_row = 0
        finally:
            self._reductions, run.reductions = run.reductions, outer_reductions
            self._tally = run.statistics.switch_to(outer_tally)
        lp_work = (resources.solves - solves) * (_WORK_PER_LP + _WORK_PER_LP_COLUMN * self._problem.width)
        self.work += lp_work + resources.array_work - array_work
        self.bound = max(self.bound, run.latest_bound)
        is_tighter = run.settings.rel_gap < self._gaps[0] or run.settings.abs_gap < self._gaps[1]
        if self.is_done and is_tighter and not run.closed:
            # A callback tightened the gap, and regions were dropped under the old one.
            run.shared.clear()
            self._start()
            self.is_done, self.failure = False, None

    def close(self) -> None:
        run = self._run
        outer_reductions, outer_tally = run.reductions, run.statistics.switch_to(self._tally)
        try:
            self._steps.close()
        finally:
            run.reductions = outer_reductions
            run.statistics.switch_to(outer_tally)


class _Schedule:
    def __init__(self, run: Run, cleanup: ExitStack) -> None:
        self._run, self._problem, self._cleanup = run, run.problem, cleanup
        self._tasks: dict[Engine, _Task] = {}
        self._rivals: dict[Rival, Turns | None] = {}
        #: The task of the latest stage, and the hand-overs from one method to another so far.
        self._lead: _Task | None = None
        self._hand_overs = ""

    def to_the_end(self, stages: Sequence[Stage]) -> None:
        run = self._run
        for stage in stages:
            if not run.closed:
                self._work_through(stage)
        for rival, turns in self._rivals.items():
            if turns is not None:
                turns.allowance += LAST_TURN
                self._let_catch_up(rival, turns)
        if not run.method:
            # The gap was closed before any method began, so the report names the one that was next.
            self._name(first_method(self._problem, run))
            run.reason = run.reason if self._lead is None else self._lead.engine.reason
        if not run.closed and self._lead is not None:
            run.obstacle = self._lead.obstacle
            if self._lead.failure is not None:
                raise self._lead.failure

    def _work_through(self, stage: Stage) -> None:
        run, problem, rival = self._run, self._problem, stage.rival
        turns = None if rival is None else self._turns_of(rival)
        if rival and turns:
            self._let_catch_up(rival, turns)
        engine = None if run.closed else engine_of(stage, problem, run)
        if engine is None or (engine in self._tasks and self._tasks[engine].is_done):
            return
        task = self._take_lead(engine)
        while not (task.is_done or (stage.until and not run.closed and stage.until(problem, run))):
            other, before = self._tasks.get(rival.engine) if rival else None, task.work
            standing = (other.bound, other.work) if other else (-math.inf, 0.0)
            self._step(task, leads=not (turns and other) or other.is_done or task.bound > other.bound)
            if rival and turns and not run.closed:
                turns.note(task.work - before, task.bound, *standing)
                self._let_catch_up(rival, turns)
                if run.closed:
                    return

    def _turns_of(self, rival: Rival) -> Turns | None:
        if rival not in self._rivals:
            applies = is_taken(rival.engine, self._problem, self._run)
            self._rivals[rival] = Turns(rival.starts_first(self._problem)) if applies else None
        return self._rivals[rival]

    def _let_catch_up(self, rival: Rival, turns: Turns) -> None:
        run = self._run
        if run.closed or turns.allowance == 0:
            return
        task = self._task_of(rival.engine)
        if not run.method:
            self._name(first_method(self._problem, run))
        while not task.is_done and (task.work < turns.allowance or run.closed):
            self._step(task, leads=turns.standing(task.bound, task.work) == "leading")
        if task.bound >= run.value - run.tolerance:
            self._name(rival.engine)

    def _step(self, task: _Task, leads: bool) -> None:
        run = self._run
        run.may_start_workers = leads and run.settings.is_parallel and task.work > _WORK_BEFORE_WORKERS
        task.step()

    def _task_of(self, engine: Engine) -> _Task:
        if engine not in self._tasks:
            self._tasks[engine] = _Task(engine, self._run)
            self._cleanup.callback(self._tasks[engine].close)
            self._run.note_engine(engine.name)
        return self._tasks[engine]

    def _take_lead(self, engine: Engine) -> _Task:
        last = self._lead
        if last is not None and last.is_done:
            self._run.announce(f"{last.engine.name} leaves the gap open, because {last.obstacle}")
            if last.engine.method not in (None, engine.method):
                self._hand_overs += (
                    f"; {last.engine.method} handed over to {engine.method} because {last.obstacle}"
                )
        self._lead = self._task_of(engine)
        if engine.method:
            self._name(engine)
        return self._lead

    def _name(self, engine: Engine) -> None:
        run = self._run
        run.method = engine.method or ""
        run.reason = (
            engine.reason if run.settings.method == "auto" else "it was asked for"
        ) + self._hand_overs
