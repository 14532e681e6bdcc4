"""The smoothed Dinkelbach method: the paper's values, its error bound, and its options."""

import io
import math
import runpy
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from cases import CASES, assert_right, build

from benchmarks.measurements import smoothing_tables
from benchmarks.measurements.smoothing_tables import PROBLEMS, SMOOTHINGS, solve
from benchmarks.models.nonlinear import worst_quadratic
from pyomo_frac import MaxOfRatios, MethodError, OptionError, SubsolverError, report
from pyomo_frac.clock import Clock
from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.problem import Affine
from pyomo_frac.engines.smoothed_dinkelbach.smoothing import Entropy, ExactMaximum, Recursive
from pyomo_frac.heuristics.lifted_nlp import lifted_nlp
from pyomo_frac.heuristics.pyomo_nlp import PyomoLocalSolver
from pyomo_frac.reading import read

BY_NAME = {case["name"]: case for case in CASES}
OPTIMA = {name: BY_NAME[f"birbil-{name}"]["value"] for name in ("5.1", "5.2", "5.3")}


def assert_brackets(result, optimum):
    assert result.bound - 1e-8 <= optimum <= result.value + 1e-8


@pytest.mark.parametrize("kind", [Entropy, Recursive])
@pytest.mark.parametrize("count", [1, 2, 3, 5, 8, 100])
def test_smoothing_error_holds_and_nothing_overflows(kind, count):
    smooth = kind(1e-3)
    for scale in (0.0, 1e-3, 1e6):
        numbers = scale * np.random.default_rng(count).normal(size=count)
        with np.errstate(over="raise"):
            assert -1e-9 <= smooth.of_all(numbers) - numbers.max() <= smooth.error(count) + 1e-9


@pytest.mark.parametrize("kind", [ExactMaximum, Entropy, Recursive])
@pytest.mark.parametrize("epsilon", [2.0, 1e-6])
def test_the_epigraph_has_the_smoothed_maximum_as_its_minimum(kind, epsilon):
    numbers = np.array([0.3, 1.0, -2.0, 1.0, 0.9])
    editor = ProblemEditor(read(build({"name": "one", "vars": {"x": [0, 1]}, "minimize": "x"})).problem)
    editor.objective = kind(epsilon).add_epigraph(editor, list(map(Affine.of_constant, numbers)))
    problem = editor.finish().problem
    start = np.zeros(problem.size)
    with np.errstate(all="ignore"):
        found, _ = lifted_nlp(problem).solve(start, problem.lower, problem.upper, 200, Clock())
    assert problem.objective.at(found) == pytest.approx(kind(epsilon).of_all(numbers), abs=1e-7)


def test_the_entropy_function():
    numbers = np.arange(7.0)
    assert Entropy(2.0).of_all(numbers) == pytest.approx(2 * math.log(np.exp(numbers / 2).sum()))


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("smoothing", SMOOTHINGS)
@pytest.mark.parametrize("name", OPTIMA)
def test_the_papers_values(name, smoothing, normalize):
    # Without normalization, Problem 5.3 spends its last 25 iterations on the sixth digit.
    result = solve(PROBLEMS[name](), smoothing=smoothing, normalize=normalize, node_limit=50)
    assert result.value == pytest.approx(OPTIMA[name], abs=3e-5)
    assert -math.inf < result.bound <= OPTIMA[name]


@pytest.mark.parametrize("gap", [None, 1e-3, 1e-7])
@pytest.mark.parametrize("name", ["birbil-2.1", "birbil-5.2", "fairest-share"])
def test_the_default_epsilon_follows_the_gap(name, gap):
    solver = pyo.SolverFactory("fracopt")
    result = report(solver.solve(build(BY_NAME[name]), method="smoothed_dinkelbach", rel_gap=gap))
    assert result.status == "optimal"
    assert result.value == pytest.approx(BY_NAME[name]["value"], rel=max(gap or 0, 2e-6))
    assert result.trace[-1]["epsilon"] != solver.config.epsilon == 1e-5


def test_with_the_papers_epsilon_the_bound_is_the_papers_and_leaves_the_default_gap_open():
    result = solve(PROBLEMS["5.2"]())
    # There are four pieces, and the least denominator is 1.
    assert result.trace[-1]["lambda"] - result.bound <= 1e-5 * math.log(4) + 1e-9
    assert result.value - result.bound > 1e-6
    assert (result.status, "abs_gap" in result.message) == ("unproved", True)


@pytest.mark.parametrize("name", ["birbil-2.1", "birbil-5.1", "birbil-5.2", "birbil-5.3", "fairest-share"])
def test_exact_steps_prove_the_known_answer(name):
    assert_right(BY_NAME[name], method="smoothed_dinkelbach", smoothing=None, normalize=name != "birbil-5.3")


@pytest.mark.parametrize("smoothing", [*SMOOTHINGS, None])
@pytest.mark.parametrize("variant", ["unconstrained", "switch"])
def test_variants(variant, smoothing):
    result = solve(PROBLEMS["5.2"](), variant=variant, smoothing=smoothing, abs_gap=1e-4)
    assert result.status == "optimal"
    assert_brackets(result, OPTIMA["5.2"])
    kinds = [record["constrained"] for record in result.trace if "lambda" in record]
    assert (kinds[0], kinds[-1]) == (False, variant == "switch")


def test_unconstrained_steps_that_stop_short_are_not_called_optimal():
    result = solve(PROBLEMS["5.1"](), variant="unconstrained", epsilon=1e-2)
    assert result.value > OPTIMA["5.1"] + 1e-3
    assert result.status == "unproved"
    assert_brackets(result, OPTIMA["5.1"])


def test_the_weaker_stop_meets_lemma_4_1():
    result = solve(PROBLEMS["5.2"](), delta=0.01)
    assert result.nodes == 3
    assert result.value - result.bound <= 0.01 + 1e-5 * math.log(4)
    assert_brackets(result, OPTIMA["5.2"])


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("error", [1e-2, 1e-6])
def test_max_error_is_kept(error, normalize):
    result = solve(PROBLEMS["5.2"](), max_error=error, normalize=normalize, rel_gap=0)
    assert result.value - result.bound <= error
    assert_brackets(result, OPTIMA["5.2"])


def test_a_callback_can_tighten_epsilon_at_the_last_step():
    def tighten(progress):
        if progress.details.get("subproblem", -1) >= 0:
            progress.epsilon = 1e-6

    assert solve(PROBLEMS["5.2"](), epsilon=0.1, abs_gap=1e-5).status == "unproved"
    assert solve(PROBLEMS["5.2"](), epsilon=0.1, abs_gap=1e-5, callback=tighten).status == "optimal"


def test_records_have_the_users_sense_and_start_at_the_users_point():
    model = build(BY_NAME["fairest-share"])
    model.p.value = model.q.value = model.r.value = 0.5
    # This value breaks the rows, but it is no part of the start.
    model.worst.value = 100
    first = solve(model, node_limit=1).trace[0]
    assert (first["lambda"], first["subproblem"] > 0) == (pytest.approx(1.5), True)


def test_a_solver_that_does_not_minimize_cannot_raise_the_bound(monkeypatch):
    monkeypatch.setattr(PyomoLocalSolver, "solve", lambda self, problem, start, seconds: start)
    result = solve(PROBLEMS["5.1"](), abs_gap=1e-3)
    assert (result.status, result.value) == ("unproved", pytest.approx(0.75))
    assert_brackets(result, OPTIMA["5.1"])


@pytest.mark.parametrize("seed", range(2))
def test_random_models_agree_with_the_default_method(seed):
    expected = report(pyo.SolverFactory("fracopt").solve(worst_quadratic(4, 5, seed))).value
    result = solve(
        worst_quadratic(4, 5, seed),
        normalize=True,
        max_error=1e-4,
        abs_gap=1e-4,
        lp_solver=[None, "glpk"][seed],
    )
    assert (result.status, result.value) == ("optimal", pytest.approx(expected, abs=1e-4))


def test_many_ratios_are_taken_on_demand():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), bounds=(-0.9, 5))
    a, b, c = model.x.values()
    grid = np.linspace(0, 1, 200).tolist()
    model.goal = MaxOfRatios(
        [(a + b * t - math.exp(t) * (1 + c * t), 1 + c * t) for t in grid], absolute=True
    )
    result = solve(model, normalize=True, abs_gap=1e-3)
    assert result.status == "optimal"
    assert_brackets(result, report(pyo.SolverFactory("fracopt").solve(model)).value)


@pytest.mark.parametrize("name", ["worst-square-root-ratio", "sharpe-all-returns-negative"])
def test_no_proof_where_the_assumptions_fail(name):
    result = solve(build(BY_NAME[name]))
    assert result.status == "unproved"
    sense = 1 if "minimize" in BY_NAME[name] else -1
    assert sense * result.bound <= sense * BY_NAME[name]["value"] <= sense * result.value + 1e-8


def test_max_error_needs_the_error_bound():
    with pytest.raises(OptionError, match="stay away from zero"):
        solve(build(BY_NAME["worst-square-root-ratio"]), max_error=1e-3)


def test_infeasible_and_unbounded():
    model = PROBLEMS["5.2"]()
    model.rows.add(model.x[0] ** 2 + model.x[1] ** 2 <= 0.1)
    assert solve(model).status == "infeasible"
    case = {"name": "ray", "vars": {"x": [0, math.inf], "y": [0, 1]}, "maximize": "x/(y + 1)"}
    assert solve(build(case)).status == "unbounded"


def test_refusals():
    with pytest.raises(SubsolverError, match="pip install pyomo-pounce"):
        solve(PROBLEMS["5.2"](), nlp_solver=None)
    with pytest.raises(MethodError, match="continuous"):
        solve(build(BY_NAME["weighted-average"]))
    with pytest.raises(MethodError, match="interior"):
        solve(build(BY_NAME["sharpe-all-returns-negative"]), variant="unconstrained")


def test_tables_show_the_papers_figures_beside_ours(monkeypatch, capsys):
    monkeypatch.setattr(smoothing_tables, "TABLE_2", {"5.2": smoothing_tables.TABLE_2["5.2"]})
    smoothing_tables.main(["--table", "2"])
    assert "| 6 | 0.19615 | 0.1961 |" in capsys.readouterr().out


def test_the_example_asks_at_a_terminal(monkeypatch, capsys):
    keyboard = io.StringIO("soon\n1e-4\n\n")
    keyboard.isatty = lambda: True
    monkeypatch.setattr("sys.stdin", keyboard)
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "interactive_accuracy.py"))
    assert "Give a positive number" in capsys.readouterr().out
    assert example["result"].value == pytest.approx(BY_NAME["fairest-share"]["value"], abs=1e-4)
    assert example["result"].trace[0]["value"] > 1.95
