"""A failing subsolver ends in the right answer or an honest status, and so does an interruption."""

import dataclasses
import itertools
import signal
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import clarabel
import numpy as np
import pyomo.environ as pyo
import pytest
from cases import CASES, assert_feasible, build

import pyomo_frac
from benchmarks.models import choices, nonlinear, portfolios
from benchmarks.models.affine import linear
from benchmarks.models.modelling import dot, new_model, with_goal
from pyomo_frac import clock
from pyomo_frac.engines.absolute_sums.processing import AbsoluteSumProcessor
from pyomo_frac.engines.affine_sums.processing import AffineSumProcessor
from pyomo_frac.engines.box_search.bounding import BoxBounder
from pyomo_frac.engines.dinkelbach import on_off
from pyomo_frac.engines.dinkelbach.parametric import Parametric
from pyomo_frac.engines.lp_tree.outer_approximation import _OuterApproximation
from pyomo_frac.engines.lp_tree.processing import NodeSolver
from pyomo_frac.engines.parametric_simplex.slices import Slices
from pyomo_frac.heuristics.lifted_nlp import LiftedNlp
from pyomo_frac.subsolvers import conic, interior_point
from pyomo_frac.subsolvers.lp import highs
from pyomo_frac.subsolvers.lp.highs import HighsBackend
from pyomo_frac.subsolvers.lp.working_set import WorkingSet
from pyomo_frac.subsolvers.native_call import NativeCall
from pyomo_frac.subsolvers.protocol import Answer, Outcome
from pyomo_frac.subsolvers.rust_log import import_silenced

KNOWN = {case["name"]: case for case in CASES}
KNOWN["knapsack"] = {
    "name": "knapsack",
    "vars": {name: [0, 3, "int"] for name in "abc"},
    "maximize": "(5*a + 4*b + 3*c)/(a + 2*b + c + 6)",
    "constraints": ["2*a + 3*b + c <= 7.5"],
    "value": 1.8,
}
SOLVE, SOLVE_INTEGER = HighsBackend.solve, HighsBackend.solve_integer


def raises(answer):
    raise RuntimeError("the solver crashed")


def changed(answer, field, change):
    value = getattr(answer, field)
    return answer if value is None else dataclasses.replace(answer, priced=None, **{field: change(value)})


FAULTS = {
    "raises": raises,
    "unknown status": lambda answer: Answer(Outcome.unclear, message="no idea"),
    "wrong point": lambda answer: changed(answer, "point", lambda x: 0.5 * x[::-1] + 1),
    "point of NaNs": lambda answer: changed(answer, "point", lambda x: x * np.nan),
    "wrong duals": lambda answer: changed(answer, "duals", lambda y: 1.5 * y[::-1]),
    "false unbounded": lambda answer: Answer(Outcome.unbounded),
    "false infeasible": lambda answer: Answer(Outcome.infeasible),
}


def solve_with(monkeypatch, case, fault, strikes, **options):
    """Solve while `fault` spoils the answers of the calls for which `strikes` holds."""
    calls = itertools.count()

    def spoiled(method):
        def call(*arguments, **keywords):
            answer = method(*arguments, **keywords)
            return fault(answer) if strikes(next(calls)) else answer

        return call

    monkeypatch.setattr(HighsBackend, "solve", spoiled(SOLVE))
    monkeypatch.setattr(HighsBackend, "solve_integer", spoiled(SOLVE_INTEGER))
    model = build(case)
    results = pyo.SolverFactory("fracopt").solve(model, nlp_solver=None, node_limit=25, **options)
    count = next(calls)
    assert count > 0, "the solve never came to HiGHS"
    return model, pyomo_frac.report(results), count


def assert_honest(case, model, report):
    sign, slack = (1 if "minimize" in case else -1), 1e-7 * abs(case["value"])
    assert report.status not in ("infeasible", "unbounded")
    assert sign * report.bound <= sign * case["value"] + slack
    if report.value is not None:
        assert_feasible(model)
        assert pyo.value(model.goal) == pytest.approx(report.value)
    if report.status == "optimal":
        assert report.value == pytest.approx(case["value"], rel=2e-6)


MODELS = ["jiao-4.3", "birbil-5.2", "knapsack", "efficiency-score", "sharpe-all-returns-negative"]


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("fault", FAULTS)
def test_one_bad_answer_at_every_call(monkeypatch, name, fault):
    case = KNOWN[name]
    for number in range(solve_with(monkeypatch, case, None, lambda _: False)[2]):
        model, report, _ = solve_with(monkeypatch, case, FAULTS[fault], lambda call, n=number: call == n)
        assert_honest(case, model, report)
        assert report.status == "optimal", number


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("fault", sorted(set(FAULTS) - {"false infeasible"}))
def test_bad_answers_from_every_call_on(monkeypatch, name, fault):
    case = KNOWN[name]
    for number in range(solve_with(monkeypatch, case, None, lambda _: False)[2]):
        assert_honest(
            case, *solve_with(monkeypatch, case, FAULTS[fault], lambda call, n=number: call >= n)[:2]
        )


def test_a_solver_that_keeps_failing_is_named(monkeypatch):
    _, report, _ = solve_with(
        monkeypatch, KNOWN["interference"], raises, lambda call: call > 60, method="branch_and_bound"
    )
    assert report.status == "error"
    assert "the solver crashed" in report.message
    assert report.value is not None


@pytest.mark.parametrize("name", MODELS)
def test_ctrl_c_at_every_call(monkeypatch, name):
    case = KNOWN[name]
    for number in range(solve_with(monkeypatch, case, None, lambda _: False)[2]):
        model, report, calls = solve_with(
            monkeypatch, case, lambda _: signal.raise_signal(signal.SIGINT), lambda call, n=number: call == n
        )
        assert (report.status, calls) == ("interrupted", number + 1)
        assert_honest(case, model, report)


@pytest.mark.parametrize("name", [*MODELS, "cross-multiplied"])
def test_time_runs_out_at_every_look_at_the_clock(monkeypatch, name):
    case, statuses = KNOWN[name], []
    while "optimal" not in statuses:
        ticks = itertools.count()
        monkeypatch.setattr(clock.Clock, "elapsed", property(lambda _, ticks=ticks: float(next(ticks))))
        model = build(case)
        report = pyomo_frac.report(
            pyo.SolverFactory("fracopt").solve(model, time_limit=1 + 2 * len(statuses))
        )
        assert_honest(case, model, report)
        statuses.append(report.status)
    assert set(statuses) == {"time_limit", "optimal"}


def test_the_memory_limit_returns_the_incumbent_and_a_bound():
    solver = pyo.SolverFactory("fracopt")
    best = pyomo_frac.report(solver.solve(linear("steep-max", 10, 15, 60, 1)))
    report = pyomo_frac.report(solver.solve(linear("steep-max", 10, 15, 60, 1), memory_limit=0.002))
    assert report.status == "memory_limit"
    assert report.value <= best.bound and best.value <= report.bound < np.inf


def test_threads_do_not_disturb_each_other():
    def solve(seed):
        report = pyomo_frac.report(solver.solve(linear("steep-max", 4, 10, 20, seed)))
        return report.status, report.value, report.bound, report.subproblems

    solver = pyo.SolverFactory("fracopt")
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(solve, range(8))) == list(map(solve, range(8)))


def subset_sums():
    weights = np.random.default_rng(0).integers(0, 100, (2, 10))
    m = new_model(10, domain=pyo.Binary)
    for row in weights:
        m.rows.add(dot(row, m.x) <= int(row.sum()) // 2)
    return with_goal(m, pyo.maximize, dot(weights.sum(0), m.x))


def chain_of_equalities():
    """Too many variables among nonlinear equalities for SLSQP. The least value is 28, where all are 1."""
    m = new_model(14, bounds=(0.1, 4))
    for j in range(13):
        m.rows.add(m.x[j] ** 2 + m.x[j] == m.x[j + 1] ** 2 + m.x[j + 1])
    return with_goal(m, pyo.minimize, sum(x + 1 / x for x in m.x.values()))


def known(name):
    return lambda: build(KNOWN[name])


TREE = "branch_and_bound"
#: A model, the method that takes it to the engine, and the call that shows that the engine ran.
ENGINES = {
    "LP tree": (known("ratio-near-a-target"), TREE, NodeSolver, "process"),
    "affine tree": (lambda: linear("steep-max", 3, 5, 10, 0), TREE, AffineSumProcessor, "process"),
    "affine tree on a working set": (
        lambda: linear("steep-max", 3, 30, 100, 0),
        TREE,
        WorkingSet,
        "load",
    ),
    "absolute tree": (lambda: nonlinear.absolute(2, 2, 4, 0), TREE, AbsoluteSumProcessor, "process"),
    "outer approximation": (subset_sums, TREE, _OuterApproximation, "steps"),
    "LP steps": (known("birbil-5.2"), "dinkelbach", Parametric, "solve"),
    "MILP steps": (lambda: choices.binary_ratios(1, 8, 0), "dinkelbach", Parametric, "solve_integer"),
    "Charnes-Cooper": (known("efficiency-score"), "charnes_cooper", HighsBackend, "load"),
    "parametric simplex": (known("jiao-4.3"), "parametric_simplex", Slices, "support"),
    "conic ratio": (lambda: portfolios.sharpe(20, 0), "dinkelbach", Parametric, "solve_ratio"),
    "conic steps": (lambda: nonlinear.worst_quadratic(2, 52, 0), "dinkelbach", Parametric, "solve_conic"),
    "on/off search": (lambda: choices.few_assets(8, 2, 0), "dinkelbach", on_off._Search, "step"),
    "box search": (known("sum-of-ratios-in-a-row"), "box_search", BoxBounder, "bound"),
    "sparse local solve": (chain_of_equalities, TREE, LiftedNlp, "solve"),
}
ON_CLARABEL = ["conic ratio", "conic steps", "on/off search"]
ON_HIGHS = [name for name in ENGINES if name not in (*ON_CLARABEL, "box search", "sparse local solve")]


class Engine:
    """Solves one model again and again. The first solve has no faults, and gives the right answer."""

    def __init__(self, name, monkeypatch):
        self._build, self._method, owner, entry = ENGINES[name]
        self.entries, original = 0, getattr(owner, entry)

        def spy(*arguments, **keywords):
            self.entries += 1
            return original(*arguments, **keywords)

        monkeypatch.setattr(owner, entry, spy)
        self._case = None
        assert self.solve().status == "optimal"
        assert self.entries > 0, f"the model no longer reaches the {name}"

    def solve(self, **options):
        """The report, which has been checked to claim nothing false."""
        model, self.entries = self._build(), 0
        results = pyo.SolverFactory("fracopt").solve(model, method=self._method, nlp_solver=None, **options)
        report = pyomo_frac.report(results)
        self._case = self._case or {model.goal.sense.name: None, "value": report.value}
        assert_honest(self._case, model, report)
        return report


class Strikes:
    """Counts calls by their names, and says which of them are to fail."""

    def __init__(self):
        self.aim(lambda name, number: False)

    def aim(self, is_target):
        self._is_target, self.calls, self.hits = is_target, Counter(), 0

    def __call__(self, name):
        is_hit = self._is_target(name, self.calls[name])
        self.calls[name] += 1
        self.hits += is_hit
        return is_hit

    def one_by_one(self):
        """Aim at the first, the middle and the last call of each name so far, and check each hit."""
        assert self.calls
        for name, count in list(self.calls.items()):
            for number in sorted({0, count // 2, count - 1}):
                self.aim(lambda *call, target=(name, number): call == target)
                yield name, number
                assert self.hits == 1


def crashing_highs(monkeypatch):
    strikes = Strikes()

    class Crashing(highs._Highs):
        def __getattribute__(self, name):
            if strikes(name):
                raise RuntimeError(f"{name} crashed")
            return super().__getattribute__(name)

    monkeypatch.setattr(highs, "_Highs", Crashing)
    return strikes


@pytest.mark.parametrize("name", ON_HIGHS)
def test_any_call_of_highs_may_raise(name, monkeypatch):
    strikes, engine = crashing_highs(monkeypatch), Engine(name, monkeypatch)
    for target in strikes.one_by_one():
        assert engine.solve().status == "optimal", target
        assert engine.entries > 0, target


@pytest.mark.parametrize("name", ON_HIGHS)
@pytest.mark.parametrize("fault", FAULTS)
def test_each_engine_survives_a_bad_answer(name, fault, monkeypatch):
    strikes = Strikes()

    def spoiled(method):
        def call(*arguments, **keywords):
            answer = method(*arguments, **keywords)
            return FAULTS[fault](answer) if strikes(method.__name__) else answer

        return call

    monkeypatch.setattr(HighsBackend, "solve", spoiled(SOLVE))
    monkeypatch.setattr(HighsBackend, "solve_integer", spoiled(SOLVE_INTEGER))
    engine = Engine(name, monkeypatch)
    for target in strikes.one_by_one():
        assert engine.solve().status == "optimal", target


@pytest.mark.parametrize("name", ON_HIGHS)
def test_highs_breaks_down_for_good_inside_the_engine(name, monkeypatch):
    strikes, engine = crashing_highs(monkeypatch), Engine(name, monkeypatch)
    strikes.aim(lambda *_: engine.entries > 0)
    engine.solve(node_limit=25)
    assert strikes.hits > 0


def test_the_box_search_needs_no_subsolver(monkeypatch):
    strikes, engine = crashing_highs(monkeypatch), Engine("box search", monkeypatch)
    strikes.aim(lambda *_: True)
    monkeypatch.setattr(import_silenced("pounce"), "Problem", panic)
    monkeypatch.setattr("scipy.optimize.nnls", lambda *_, **__: raises(None))
    assert engine.solve().status == "optimal"
    assert engine.entries > 0


@pytest.mark.parametrize("name", ENGINES)
def test_ctrl_c_inside_each_engine(name, monkeypatch):
    engine = Engine(name, monkeypatch)
    monkeypatch.setattr(*ENGINES[name][2:], lambda *_, **__: signal.raise_signal(signal.SIGINT))
    assert engine.solve().status == "interrupted"


class PanicException(BaseException):
    """What a panic in Rust becomes in Python."""


def panic(*arguments, **keywords):
    raise PanicException("index out of bounds")


def spoiled_clarabel(monkeypatch, fault):
    strikes, real = Strikes(), clarabel.DefaultSolver

    class Spoiled:
        def __init__(self, *arguments):
            self._solver = real(*arguments)
            self.set_termination_callback = self._solver.set_termination_callback

        def solve(self):
            solution = self._solver.solve()
            return fault(solution) if strikes("solve") else solution

    monkeypatch.setattr(clarabel, "DefaultSolver", Spoiled)
    return strikes


CONIC_FAULTS = {
    "panics": panic,
    "raises": raises,
    "false infeasible": lambda s: SimpleNamespace(status="PrimalInfeasible", x=s.x, z=s.z),
    "NaNs": lambda s: SimpleNamespace(status="Solved", x=np.nan * np.array(s.x), z=s.z),
    "wrong point": lambda s: SimpleNamespace(status="Solved", x=0.5 * np.array(s.x[::-1]) + 1, z=s.z),
    "wrong duals": lambda s: SimpleNamespace(status="Solved", x=s.x, z=1.5 * np.array(s.z[::-1])),
}


@pytest.mark.parametrize("name", ON_CLARABEL)
@pytest.mark.parametrize("fault", CONIC_FAULTS)
def test_a_bad_answer_of_clarabel(name, fault, monkeypatch):
    strikes, engine = spoiled_clarabel(monkeypatch, CONIC_FAULTS[fault]), Engine(name, monkeypatch)
    middle = strikes.calls["solve"] // 2
    strikes.aim(lambda _, number: number == middle)
    assert engine.solve().status == "optimal"
    assert strikes.hits == 1 and engine.entries > 0


@pytest.mark.parametrize("name", ["conic ratio", "on/off search"])
def test_clarabel_always_panics(name, monkeypatch):
    strikes, engine = spoiled_clarabel(monkeypatch, panic), Engine(name, monkeypatch)
    strikes.aim(lambda *_: True)
    assert engine.solve().status == "optimal"
    assert strikes.hits > 0


def test_clarabel_does_without_a_renamed_setting(monkeypatch):
    monkeypatch.setitem(conic._SETTINGS, "an_old_name", 1)
    strikes = spoiled_clarabel(monkeypatch, None)
    Engine("conic ratio", monkeypatch)
    assert strikes.calls["solve"] > 0


@pytest.mark.parametrize(
    "fault",
    [panic, raises, lambda x: (np.nan * x, {}), lambda x: (-x, {})],
    ids=["panic", "error", "NaN", "wrong"],
)
def test_a_bad_answer_of_pounce(fault, monkeypatch):
    engine, starts = Engine("sparse local solve", monkeypatch), []

    def solve(start):
        starts.append(start)
        return fault(start)

    problem = SimpleNamespace(add_option=lambda *_: None, solve=solve)
    monkeypatch.setattr(import_silenced("pounce"), "Problem", lambda **_: problem)
    assert engine.solve().status == "optimal"
    assert starts


def count_calls(monkeypatch, owner, name, act=lambda number: None):
    calls, original = [], getattr(owner, name)

    def counted(*arguments):
        calls.append(arguments)
        act(len(calls))
        return original(*arguments)

    monkeypatch.setattr(owner, name, counted)
    return calls


def test_pounce_does_without_a_renamed_option(monkeypatch):
    monkeypatch.setitem(interior_point._OPTIONS, "an_old_name", 1)
    steps = count_calls(monkeypatch, LiftedNlp, "hessian")
    Engine("sparse local solve", monkeypatch)
    assert steps


@pytest.mark.parametrize("callback", ["objective", "gradient", "constraints", "jacobian", "hessian"])
@pytest.mark.parametrize("error", [IndexError, RuntimeError, SystemExit])
def test_an_exception_in_a_callback_of_pounce_comes_out(callback, error, monkeypatch):
    def fail(number):
        raise error("ours")

    count_calls(monkeypatch, LiftedNlp, callback, fail)
    with pytest.raises(error, match="ours"):
        pyo.SolverFactory("fracopt").solve(chain_of_equalities(), method=TREE)


@pytest.fixture
def exit_on_sigterm():
    def leave(*_):
        sys.exit("terminated")

    before = signal.signal(signal.SIGTERM, leave)
    yield
    assert signal.signal(signal.SIGTERM, before) is leave


@pytest.mark.parametrize("name", ["conic ratio", "sparse local solve"])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_native_solver_at_once(name, number, monkeypatch, exit_on_sigterm, capfd):
    engine = Engine(name, monkeypatch)
    # The handler runs outside any `try` of the callback, as it does for a signal that came in native code.
    looks = count_calls(monkeypatch, NativeCall, "should_stop", lambda _: signal.raise_signal(number))
    if number == signal.SIGINT:
        assert engine.solve().status == "interrupted"
    else:
        with pytest.raises(SystemExit, match="terminated"):
            engine.solve()
    assert len(looks) == 1
    assert capfd.readouterr() == ("", "")


def test_a_runtime_error_of_the_users_callback_is_not_taken_for_a_failure_of_highs(monkeypatch):
    engine = Engine("affine tree on a working set", monkeypatch)
    with pytest.raises(RuntimeError, match="crashed"):
        engine.solve(callback=lambda progress: engine.entries > 0 and raises(progress))
