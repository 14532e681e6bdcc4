"""The methods of Ashtiani and Ferreira, of Jiao, Liu, Yin and Zhao, and of Jin and Hou."""

import itertools
import json

import numpy as np
import pyomo.environ as pyo
import pytest
from cases import CASES, assert_right, build

import pyomo_frac
from pyomo_frac.clock import Clock
from pyomo_frac.engines.outcome_space.faces import Faces
from pyomo_frac.engines.outcome_space.planes import Planes
from pyomo_frac.subsolvers.lp.highs import HighsBackend

ENUMERATION, BRANCHING, REDUCTION, ENVELOPE = GAPS = {
    "outcome_enumeration": 1e-6,
    "outcome_branching": 1e-6,
    "range_reduction": 1e-4,
    "concave_envelope": 1e-4,
}
BY_NAME = {case["name"]: case for case in CASES}
AFFINE = [case["name"] for case in CASES if case["source"] == "papers" and case["tag"] == "linear"]
AFFINE += ["badly-scaled", "cross-multiplied", "weights-and-linear-term", "infeasible"]
CONVEX = [*AFFINE, "ashtiani-benson", "energy-efficiency"]
CLASSES = {
    ENUMERATION: [*CONVEX, "sum-of-products", "numerator-changes-sign"],
    BRANCHING: [*CONVEX, "numerator-changes-sign"],
    REDUCTION: AFFINE,
    ENVELOPE: [*CONVEX, "jin-hou-form", "weighted-average", "empty-selection-is-undefined"],
}
each_method = pytest.mark.parametrize("method", GAPS)


def solve(case, method="auto", **options):
    case = BY_NAME[case] if isinstance(case, str) else case
    options = {"rel_gap": GAPS.get(method, 1e-7), "load_solutions": False, **options}
    return pyomo_frac.report(pyo.SolverFactory("fracopt").solve(build(case), method=method, **options))


def in_a_square(sense, goal, *constraints):
    return {"name": "square", "vars": {"x": [0, 2], "y": [0, 2]}, sense: goal, "constraints": constraints}


@pytest.mark.parametrize(("method", "name"), [(m, name) for m, names in CLASSES.items() for name in names])
def test_known_answers(method, name):
    case = BY_NAME[name]
    found = assert_right(case, method=method, rel_gap=GAPS[method])
    assert found.method == method
    sign = 1 if "minimize" in case else -1
    assert all(sign * (record["bound"] - case["value"]) <= 1e-8 for record in found.trace)


@each_method
def test_the_other_examples_of_the_papers_are_refused(method):
    for case in CASES:
        if case["source"] == "papers" and case["name"] not in CLASSES[method]:
            with pytest.raises(
                pyomo_frac.MethodError, match=r"it needs .* These methods do: branch_and_bound"
            ):
                solve(case, method)


def random_case(kind, seed):
    rng = np.random.default_rng(seed)

    def affine(low=-1.0, constant=(-1, 1)):
        return "({:.2f}*x + {:.2f}*y + {:.2f}*z + {:.2f})".format(
            *rng.uniform(low, 1, 3), rng.uniform(*constant)
        )

    def positive():
        return affine(0.0, (2, 4))

    def absolutes():
        return f"abs{affine()} + {rng.uniform(0.2, 2):.2f}*abs{affine()}"

    senses, summand = {
        "affine": (["minimize", "maximize"], lambda: f"{affine()}/({rng.choice([-1, 1])}*{positive()})"),
        "convex": (["minimize"], lambda: f"({affine()}**2 + abs{affine()} + 1)/(sqrt{positive()} + 1)"),
        "concave": (["maximize"], lambda: f"log{positive()}/({affine()}**2 + 1)"),
        "products": (["minimize", "maximize"], lambda: f"{affine()}*{affine()}"),
        "absolute": (["minimize", "maximize"], lambda: f"({absolutes()})/({absolutes()} + 2)"),
    }[kind]
    rows = [f"{affine(constant=(0, 0))} <= 0.5", "x + y + z <= 1.5"]
    return {
        "name": kind,
        "vars": {"x": [-1, 1], "y": [0, 1], "z": [-0.5, 1]},
        senses[seed % len(senses)]: f"{summand()} + {summand()} + {0.1 * (seed % 3 == 0)}*{affine()}",
        "constraints": rows + ["x**2 + y**2 <= 1"] * (kind != "affine"),
    }


KINDS = {
    ENUMERATION: ["affine", "convex", "products"],
    BRANCHING: ["affine", "convex", "concave"],
    REDUCTION: ["affine"],
    ENVELOPE: ["affine", "absolute", "concave"],
}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("method", "kind"), [(m, kind) for m, kinds in KINDS.items() for kind in kinds])
def test_random_models_agree_with_the_default(method, kind, seed):
    case = random_case(kind, seed)
    gap = 1e-6 if method in (ENUMERATION, BRANCHING) else 2e-2 if kind == "absolute" else 2e-3
    expected, found = solve(case), solve(case, method, rel_gap=gap, abs_gap=gap)
    assert (found.status, expected.status) == ("optimal", "optimal")
    assert found.value == pytest.approx(expected.value, rel=2 * gap, abs=2 * gap)
    assert (found.bound - expected.value) * (1 if "minimize" in case else -1) <= 1e-7


@each_method
@pytest.mark.parametrize(
    ("case", "value"),
    [
        (in_a_square("maximize", "(2*x+2)/(x+1) + (x+1)/(y+1)"), 5),
        (in_a_square("minimize", "(x+1)/(x+y+1) + (y+3)/(y+1)", "x+y == 1"), 2.5),
        (in_a_square("minimize", "(x+1)/(y+1) + y/(x+2)", "x == 1", "y == 1"), 4 / 3),
    ],
    ids=["constant ratio", "constant denominator", "one point"],
)
def test_ranges_without_width(method, case, value):
    assert_right({**case, "value": value}, method=method, rel_gap=GAPS[method])


@each_method
def test_a_region_that_only_an_lp_shows_empty(method):
    case = in_a_square("minimize", "x/(y+1) + y/(x+1)", "x-y >= 0.001", "y-x >= 0.001")
    assert solve(case, method).status == "infeasible"


def test_bounds_that_only_the_rows_imply():
    rows = ["x+y <= 1", "x-y <= 1", "y-x <= 1", "-x-y <= 1"]
    case = in_a_square("minimize", "(x**2+1)/(y+2) + (y**2+1)/(x+2)", *rows)
    case["vars"] = {name: [-np.inf, np.inf] for name in "xy"}
    assert solve(case, BRANCHING).value == pytest.approx(solve(case).value, rel=2e-6)


@pytest.mark.parametrize(
    ("method", "case", "assumption"),
    [
        (ENUMERATION, "weighted-average", "continuous variables"),
        (ENUMERATION, "lift-over-drag", "convex feasible region"),
        (ENUMERATION, in_a_square("minimize", "(x**2-1)/(5-y**2)"), "nonnegative numerator"),
        (ENUMERATION, in_a_square("minimize", "(x**2-1)*(y**2-1)"), "nonnegative convex factors"),
        (ENUMERATION, in_a_square("minimize", "+".join(f"x/(y+{k})" for k in range(1, 6))), "at most 4"),
        (BRANCHING, "sharpe-all-returns-negative", "nonnegative convex/concave"),
        (BRANCHING, in_a_square("minimize", "(x**2-1)/(5-y**2)"), "numerator of one sign"),
        (BRANCHING, in_a_square("minimize", "x/(y+1) - x**2"), "rest of the objective"),
        (REDUCTION, "sum-on-open-region", "bounded feasible region"),
        (REDUCTION, "pole-pushes-away", "away from zero"),
        (ENVELOPE, "quadratic-over-quadratic", "convex but for"),
    ],
)
def test_objections_name_the_assumption(method, case, assumption):
    with pytest.raises(pyomo_frac.MethodError, match=assumption):
        solve(case, method)


@each_method
@pytest.mark.parametrize(("limit", "size"), [("node_limit", 2), ("memory_limit", 1e-4)])
def test_limits_leave_a_valid_bound(method, limit, size):
    found = solve("jiao-4.5", method, **{limit: size})
    assert found.status == limit
    assert found.bound >= BY_NAME["jiao-4.5"]["value"] - 1e-9


@each_method
def test_a_callback_may_tighten_the_gap_at_the_last_moment(method):
    def tighten(progress):
        if progress.gap <= 0.1:
            progress.rel_gap = 1e-4

    found = solve("jiao-4.5", method, rel_gap=0.1, callback=tighten)
    assert found.status == "optimal"
    assert found.gap <= 1e-4


@each_method
def test_a_callback_may_stop(method):
    found = solve("jiao-4.5", method, callback=lambda progress: progress.iteration == 1)
    assert (found.status, len(found.trace)) == ("interrupted", 2)


@each_method
def test_every_lp_goes_through_the_lp_solver(method, monkeypatch):
    monkeypatch.setattr(HighsBackend, "load", lambda *_: pytest.fail("HiGHS was used"))
    assert_right(BY_NAME["jiao-4.3"], method=method, rel_gap=GAPS[method], lp_solver="glpk")


@each_method
def test_a_failing_lp_solver_proves_nothing_false(method, monkeypatch):
    optimum, working = BY_NAME["jiao-4.6"]["value"], HighsBackend.solve
    for good_solves in range(0, 40, 3):
        calls = itertools.count()

        def failing(*arguments, calls=calls, good_solves=good_solves, **options):
            if next(calls) >= good_solves:
                raise RuntimeError("out of order")
            return working(*arguments, **options)

        monkeypatch.setattr(HighsBackend, "solve", failing)
        found = solve("jiao-4.6", method)
        assert found.bound <= optimum + 1e-8
        assert found.status in ("error", "unproved") or found.value == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize(
    ("method", "y", "theta"),
    [(ENUMERATION, [3, 0.0489, 4, 0.0833], 0.6667), (BRANCHING, [3, 20.4356, 4, 12], 7.2178)],
)
def test_the_first_step_is_the_papers_and_all_cuts_hold(method, y, theta):
    steps = [record for record in solve("ashtiani-benson", method).trace if "theta" in record]
    assert steps[0]["y"] == pytest.approx(y, abs=1e-3)
    assert steps[0]["theta"] == pytest.approx(theta, abs=1e-3)
    for step, other in itertools.product(steps, steps):
        assert sum(step["w"]) == pytest.approx(1)
        assert np.dot(step["cut"][:-1], other["best"]) >= step["cut"][-1] - 1e-7


@each_method
def test_the_trace_is_plain_data(method):
    trace = solve("jiao-4.6", method).trace
    assert json.loads(json.dumps(trace)) == trace


def test_range_reduction_saves_iterations():
    reduced, plain = (solve("jiao-4.3", REDUCTION, reduce_ranges=flag) for flag in (True, False))
    assert reduced.value == pytest.approx(plain.value, rel=1e-4)
    assert reduced.nodes < plain.nodes


def least_by_all_active_sets(hessian, normals, limits):
    size, least = len(hessian), np.inf
    for count in range(1, size + 1):
        for chosen in map(list, itertools.combinations(range(len(limits)), count)):
            system = np.block([[hessian, normals[chosen].T], [normals[chosen], np.zeros((count, count))]])
            if abs(np.linalg.det(system)) > 1e-12:
                y = np.linalg.solve(system, np.append(np.zeros(size), limits[chosen]))[:size]
                if (normals @ y >= limits - 1e-10).all():
                    least = min(least, y @ hessian @ y / 2)
    return least


@pytest.mark.parametrize("seed", range(6))
def test_enumeration_matches_trying_every_active_set(seed):
    rng = np.random.default_rng(seed)
    hessian = np.kron(np.eye(2), [[0, 1], [1, 0]])
    faces = Faces(hessian, np.zeros(4), -np.ones(4), np.ones(4), Clock())
    normals, limits = np.vstack([np.eye(4), -np.eye(4)]), -np.ones(8)
    for _ in range(6):
        # Whole numbers make ties, and cuts that pass through vertices.
        normal = rng.integers(-2, 3, 4) - 2 * faces.minimum()[0].round() + [0.5, 0, 0, 0]
        faces.cut(normal, -1.0)
        normals, limits = np.vstack([normals, normal]), np.append(limits, -1.0)
        assert faces.minimum()[1] == pytest.approx(
            least_by_all_active_sets(hessian, normals, limits), abs=1e-8
        )


def test_enumeration_finds_a_minimum_inside_a_face():
    faces = Faces(np.array([[0.0, -1], [-1, 0]]), np.zeros(2), np.zeros(2), np.ones(2), Clock())
    faces.cut(-np.ones(2), -1.0)
    assert faces.minimum()[0] == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize("top", [(1, 3), (-3, -1), (-2, 3)])
def test_planes_lie_below_the_ratio_and_touch_its_corners(top):
    entries, limits = Planes(*np.arange(3)[:, None]).on(np.array([top, (0.5, 4)]).T)
    y, z = np.meshgrid(np.linspace(*top, 20), np.linspace(0.5, 4, 20))
    rows = zip(entries.reshape(-1, 3), limits, strict=True)
    shortfall = y / z - np.max([row[0] * y + row[1] * z - limit for row, limit in rows], axis=0)
    assert shortfall.min() >= 0
    assert shortfall[::19, ::19] == pytest.approx(0, abs=1e-9)
