"""What the solver reports for each way in which a method can end. Most methods here are scripted."""

import contextlib
import dataclasses
import io
import math
import pickle
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoDualsError, NoFeasibleSolutionError, NoOptimalSolutionError
from pyomo.opt import SolverResults

from pyomo_frac import FracoptError, OptionError, report
from pyomo_frac.clock import Status, Stop
from pyomo_frac.engines import solving
from pyomo_frac.solver import session

LENIENT = {"raise_exception_on_nonoptimal_result": False}


def solve(model, **options):
    return pyo.SolverFactory("fracopt").solve(model, **options)


def hill(scale=1.0):
    """Maximize scale * x / (x + 1) up to x = 3, where it is 0.75 * scale."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 4))
    m.cap = pyo.Constraint(expr=m.x <= 3)
    m.goal = pyo.Objective(expr=scale * (m.x / (m.x + 1)), sense=pyo.maximize)
    return m


@pytest.fixture
def script(monkeypatch):
    """Makes the method find x and prove `bound` on `hill`, record that, set `state`, and raise `ending`."""

    def install(x=1.0, bound=0.9, ending=None, steps=1, **state):
        def method(run):
            if x is not None:
                assert run.offer(np.array([x]))
            run.raise_bound(-bound)
            for step in range(steps):
                run.record(step=step)
            vars(run).update(state)
            if ending is not None:
                raise ending

        monkeypatch.setattr(solving, "solve", method)

    return install


@pytest.mark.parametrize("factory", [pyo.SolverFactory, NewSolverFactory])
def test_the_report_of_an_optimal_solve(factory):
    m = hill(2.0)
    found = report(factory("fracopt").solve(m))
    assert (found.status, found.attained, found.direction, found.pole) == ("optimal", True, None, None)
    assert (m.x.value, found.value, found.bound) == pytest.approx((3, 1.5, 1.5))
    assert found.ratios == pytest.approx((0.75,))
    assert found.method and found.reason and found.time > 0 and 0 <= found.gap <= 1e-6
    assert pickle.loads(pickle.dumps(found)) == found
    with pytest.raises(dataclasses.FrozenInstanceError):
        found.value = 0


def test_report_refuses_the_results_of_other_solvers():
    with pytest.raises(FracoptError, match="fracopt"):
        report(SolverResults())


def test_the_ratios_of_the_constraints_are_reported_if_the_objective_has_none():
    m = hill()
    m.share = pyo.Constraint(expr=m.x / (m.x + 2) <= 0.5)
    m.goal.set_value(m.x)
    assert report(solve(m)).ratios == pytest.approx((0.5,))


@pytest.mark.parametrize(
    ("ending", "classic", "new"),
    [
        (Stop(Status.time_limit), "maxTimeLimit", "maxTimeLimit"),
        (Stop(Status.node_limit), "maxIterations", "iterationLimit"),
        (Stop(Status.memory_limit), "resourceInterrupt", "unknown"),
        (Stop(Status.error), "error", "error"),
        (KeyboardInterrupt(), "userInterrupt", "interrupted"),
        (None, "other", "unknown"),
    ],
)
def test_an_early_end_keeps_the_point_and_the_bound(ending, classic, new, script):
    script(ending=ending)
    m = hill()
    results = solve(m)
    assert (str(results.solver.termination_condition), m.x.value) == (classic, 1)
    assert (results.problem.lower_bound, results.problem.upper_bound) == (0.5, 0.9)
    m = hill()
    m.solutions.load_from(solve(m, load_solutions=False))
    assert m.x.value == 1

    with pytest.raises(NoOptimalSolutionError):
        NewSolverFactory("fracopt").solve(hill())
    results = NewSolverFactory("fracopt").solve(hill(), **LENIENT)
    assert results.termination_condition is TerminationCondition[new]
    assert results.solution_status is SolutionStatus.feasible
    assert (results.incumbent_objective, results.objective_bound) == (0.5, 0.9)


@pytest.mark.parametrize(
    ("state", "words", "loaded"),
    [
        ({"bound": 0.4}, "passes the value", 1),
        ({"bound": -math.inf}, "passes the value", 1),
        ({"bound": 0.75, "value": -0.75}, "the search computed", 1),
        ({"bound": 0.8, "value": -0.8, "incumbent": np.array([4.0])}, "'cap' is violated", None),
    ],
)
def test_a_false_claim_is_never_optimal(state, words, loaded, script):
    script(**state)
    m = hill()
    found = report(solve(m))
    assert (found.status, found.bound, m.x.value) == ("error", math.inf, loaded)
    assert words in found.message


def test_a_bound_just_past_the_value_is_clipped(script):
    script(x=3.0, bound=0.75 - 1e-9)
    found = report(solve(hill()))
    assert (found.status, found.bound, found.gap) == ("optimal", 0.75, 0)


def test_infeasible():
    m = hill()
    m.far = pyo.Constraint(expr=m.x >= 3.5)
    results = solve(m)
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible
    assert (m.x.value, report(results).value, report(results).bound) == (None, None, -math.inf)
    with pytest.raises(NoFeasibleSolutionError, match="infeasible"):
        NewSolverFactory("fracopt").solve(m, **LENIENT)


def test_unbounded_has_no_bound_and_names_its_direction(script):
    script(ending=Stop(Status.unbounded), direction=np.array([1.0]))
    found = report(solve(hill()))
    assert (found.status, found.bound, found.direction) == ("unbounded", math.inf, {"x": 1.0})


def test_an_unattained_value_warns_at_the_users_line(script):
    script(x=3.0, bound=0.75, attained=False)
    with pytest.warns(UserWarning, match="not attained") as caught:
        found = report(solve(hill()))
    assert (found.status, found.attained, caught[0].filename) == ("optimal", False, __file__)


@pytest.mark.parametrize(
    ("ending", "status"), [(KeyboardInterrupt(), "interrupted"), (Stop(Status.time_limit), "time_limit")]
)
def test_an_end_while_reading(ending, status, monkeypatch):
    def read(*arguments):
        raise ending

    monkeypatch.setattr(session, "read", read)
    found = report(solve(hill()))
    assert (found.status, found.value, found.bound) == (status, None, math.inf)


def test_ctrl_c_ends_the_solve_even_if_a_subsolver_swallows_it(monkeypatch):
    def method(run):
        run.offer(np.array([1.0]))
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        run.count_node()

    monkeypatch.setattr(solving, "solve", method)
    # A test run in the background starts with Ctrl-C ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        found = report(solve(hill()))
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert (found.status, found.value, found.nodes) == ("interrupted", 0.5, 0)


def test_classic_results_can_be_written_pickled_and_loaded_elsewhere():
    m, text = hill(), io.StringIO()
    results = pickle.loads(pickle.dumps(solve(m, load_solutions=False)))
    results.write(ostream=text)
    assert m.x.value is None and "Termination condition: optimal" in text.getvalue()
    twin = m.clone()
    twin.solutions.load_from(results)
    assert (twin.x.value, report(results).value) == pytest.approx((3, 0.75))


def test_a_solved_model_can_store_its_solution_and_be_copied():
    m = hill()
    results = solve(m)
    m.solutions.store_to(results)
    assert results.solution(0).variable["x"]["Value"] == pytest.approx(3)
    assert pickle.loads(pickle.dumps(m)).x.value == m.clone().x.value == m.x.value


def test_only_values_change():
    m, before, after = hill(), io.StringIO(), io.StringIO()
    m.pprint(ostream=before)
    solve(m)
    m.x.set_value(None)
    m.pprint(ostream=after)
    assert after.getvalue() == before.getvalue()


def test_the_callback_sees_each_step(script):
    script(steps=2)
    m, seen = hill(), []
    results = solve(m, callback=seen.append)
    assert [(p.iteration, p.value, p.bound, p.details) for p in seen] == [
        (k, 0.5, 0.9, {"step": k}) for k in (0, 1)
    ]
    assert seen[0].gap == pytest.approx(0.8)
    assert seen[0].point[m.x] == seen[0].point["x"] == 1
    assert [(x.name, value) for x, value in seen[0].point.items()] == [("x", 1)]
    assert [record["step"] for record in report(results).trace] == [0, 1]


@pytest.mark.parametrize("callback", [lambda progress: progress.stop(), lambda progress: True])
@pytest.mark.parametrize(("bound", "status"), [(0.9, "interrupted"), (0.75, "optimal")])
def test_the_callback_can_stop(callback, bound, status, script):
    script(x=3.0, bound=bound, steps=5)
    found = report(solve(hill(), callback=callback))
    assert (found.status, found.value, found.bound, len(found.trace)) == (status, 0.75, bound, 1)


def test_the_callback_can_change_the_gap_for_this_solve(script):
    script()
    solver = pyo.SolverFactory("fracopt")
    assert report(solver.solve(hill(), callback=lambda p: setattr(p, "rel_gap", 0.9))).status == "optimal"
    assert report(solver.solve(hill())).status == "unproved"
    with pytest.raises(OptionError, match="epsilon"):
        solver.solve(hill(), callback=lambda p: setattr(p, "epsilon", 0))
    with pytest.raises(AttributeError):
        solver.solve(hill(), callback=lambda p: setattr(p, "relgap", 0.9))


def test_an_exception_in_the_callback_reaches_the_caller():
    m = hill()
    m.x.value = 2
    with pytest.raises(ZeroDivisionError):
        solve(m, callback=lambda progress: 1 / 0)
    assert m.x.value == 2


def test_the_log_is_throttled(script, capsys):
    script(steps=300)
    solve(hill(), tee=True)
    assert 10 < len(capsys.readouterr().out.splitlines()) < 40


@pytest.mark.parametrize("lp_solver", [None, "glpk"])
def test_the_duals_of_one_ratio_are_its_sensitivities(lp_solver):
    m = hill()
    m.y = pyo.Var(bounds=(0, 1))
    m.goal.set_value((m.x - m.y) / (m.x + 1))
    m.dual, m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve(m, lp_solver=lp_solver)
    assert (m.dual[m.cap], m.rc[m.x], m.rc[m.y]) == pytest.approx((1 / 16, 0, -1 / 4))


def test_a_constraint_without_interior_gets_a_warning_instead_of_duals():
    m = hill()
    m.z = pyo.Var(bounds=(0, 1))
    m.touching = pyo.Constraint(expr=(m.z - 0.5) ** 2 <= 0)
    next(m.component_data_objects(pyo.Objective)).expr += m.z
    with pytest.raises(NoDualsError, match="none exist"):
        NewSolverFactory("fracopt").solve(m).solution_loader.get_duals()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.dual[m.cap] = 5.0
    with pytest.warns(UserWarning, match="dual.*none exist"):
        assert pyo.check_optimal_termination(solve(m))
    assert len(m.dual) == 0


@pytest.mark.parametrize("lp_solver", [None, "glpk", "highs"])
def test_threads_can_share_a_solver(lp_solver):
    solver = pyo.SolverFactory("fracopt", lp_solver=lp_solver and pyo.SolverFactory(lp_solver))

    def work(scale):
        m = hill(scale)
        results = solver.solve(m, seed=scale)
        return report(results).status, pyo.value(m.goal)

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(work, range(1, 7))) == [
            ("optimal", pytest.approx(0.75 * k)) for k in range(1, 7)
        ]
