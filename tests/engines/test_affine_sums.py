"""The tree for sums of affine ratios: its cuts and planes hold, and it agrees with the general tree."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_frac
from benchmarks.models.affine import linear
from pyomo_frac.engines.affine_sums import engine
from pyomo_frac.engines.affine_sums import shifted_sum as shifting
from pyomo_frac.engines.affine_sums.program import AffineSumProgram
from pyomo_frac.engines.affine_sums.shifted_sum import shifted_sum
from pyomo_frac.engines.affine_sums.underestimators import underestimators_of
from pyomo_frac.presolve.steps import PREPARATION, rewritten
from pyomo_frac.reading import read
from pyomo_frac.relaxation.dense.region import Region
from pyomo_frac.run.state import Run
from pyomo_frac.subsolvers.lp.highs import HighsBackend, HighsFailure
from pyomo_frac.subsolvers.protocol import Answer, Outcome

REGIONS = ["packing", "box", "simplex", "ranges", "flow"]


def random_sum(region, seed, size=10):
    """Variables in odd units, some measured from an offset or downwards."""
    rng = np.random.default_rng(seed)
    units = 10.0 ** rng.uniform(-2, 2, size) * rng.choice([1, 1, -1], size) ** (seed % 2)
    offsets = rng.uniform(-2, 2, size) * (seed % 3 == 0)
    ends = np.sort(
        [offsets * units, (offsets + (2 if region in ("box", "ranges") else np.inf)) * units], axis=0
    )
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(size), bounds=lambda _, j: [None if np.isinf(e) else e for e in ends[:, j]])
    model.rows = pyo.ConstraintList()

    def dot(row):
        return (
            sum(float(a / unit) * x for a, unit, x in zip(row, units, model.x.values(), strict=True))
            - row @ offsets
        )

    inside = rng.random(size) / 2
    for row in rng.uniform(0.05, 1, (4, size)):
        if region == "packing":
            model.rows.add(dot(-row) >= -1)
        elif region == "ranges":
            model.rows.add(
                pyo.inequality((row - 0.5) @ inside - 1, dot(row - 0.5), (row - 0.5) @ inside + 0.3)
            )
        elif region == "flow":
            model.rows.add(dot(row) == row @ inside)
    if region == "simplex":
        model.rows.add(dot(np.ones(size)) == 1)
    ratios = ((dot(rng.uniform(-0.3, 1, size)) + 0.5) / (dot(rng.random(size) ** 2) + 0.2) for _ in range(4))
    goal = sum(ratios) + (dot(rng.uniform(-0.2, 0.2, size)) if seed % 4 == 1 else 0)
    model.goal = pyo.Objective(expr=goal, sense=rng.choice([1, -1]))
    return model


def solve(model, **options):
    return pyomo_frac.report(pyo.SolverFactory("fracopt").solve(model, method="branch_and_bound", **options))


def by_the_general_tree(model):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(engine, "_MOST_RATIOS", 0)
        return solve(model)


def assert_consistent(report, other, sense):
    assert report.status == other.status == "optimal"
    for first, second in (report, other), (other, report):
        assert sense * (first.bound - second.value) <= 1e-9 * abs(second.value)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("region", REGIONS)
def test_it_proves_what_the_general_tree_does(region, seed):
    model = random_sum(region, seed)
    expected = by_the_general_tree(model)
    report = solve(model)
    assert_consistent(report, expected, model.goal.sense)
    assert report.engines == ("affine_sums",) != expected.engines


def shifted_and_sampled(model, is_projected):
    """The shifted sum, and points of its polytope: vertices, and mixtures of two or three."""
    run, rng = Run(read(model).problem), np.random.default_rng(0)
    with rewritten(run, PREPARATION) as problem, pytest.MonkeyPatch.context() as patch:
        patch.setattr(shifting, "_MOST_BINDING", 100 if is_projected else -1)
        ratios = shifted_sum(problem, run.resources)
    assert ratios.polytope.limits.lower[-1] != is_projected
    region = Region(ratios.polytope, run.resources)
    vertices = np.array([region.vertex(rng.normal(size=ratios.polytope.width) ** 3) for _ in range(100)])
    shares = rng.dirichlet([0.5, 0.5, 0.1], 3000)
    mixtures = np.einsum("ik,ikj->ij", shares, vertices[rng.integers(100, size=(3000, 3))])
    return ratios, np.vstack([vertices, mixtures]), run


@pytest.fixture
def quietly():
    with np.errstate(all="ignore"):
        yield


@pytest.mark.parametrize("is_projected", [False, True])
@pytest.mark.parametrize(("region", "seed"), [("packing", 0), ("packing", 2), ("simplex", 2), ("simplex", 4)])
def test_underestimators_lie_below_the_ratios_and_near_them_somewhere(region, seed, is_projected, quietly):
    model = random_sum(region, seed, size=40)
    ratios, points, _ = shifted_and_sampled(model, is_projected)
    values = points @ ratios.tops.T / (points @ ratios.bottoms.T)
    slacks = values - points @ underestimators_of(ratios).T
    assert slacks.min() >= 0
    assert (slacks.min(0) < 0.25 * np.ptp(values, axis=0)).all()


def is_within(points, box):
    """The sampled points meet the rows only to their rounding."""
    return ((box[0] <= points + 1e-11) & (points <= box[1] + 1e-11)).all()


def with_noisy_multipliers(monkeypatch, noise):
    rng, answer = np.random.default_rng(1), HighsBackend._answer

    def noisy(backend):
        found = answer(backend)
        if found.duals is not None:
            found.duals = found.duals * (1 + noise * rng.normal(size=len(found.duals)))
            found.duals += 0.01 * noise * rng.normal(size=len(found.duals))
        return found

    monkeypatch.setattr(HighsBackend, "_answer", noisy)


@pytest.mark.parametrize("noise", [0, 0.01, 1])
@pytest.mark.parametrize("is_projected", [False, True])
@pytest.mark.parametrize("region", REGIONS)
def test_cuts_keep_every_point_whatever_the_multipliers(region, is_projected, noise, monkeypatch, quietly):
    ratios, points, run = shifted_and_sampled(random_sum(region, 1 + 2 * is_projected), is_projected)
    roots, levels = np.sqrt(points @ ratios.tops.T), ratios.levels(points)
    assert is_within(roots, ratios.roots)
    program, level = AffineSumProgram(ratios, run.resources), np.quantile(levels, 0.02)
    if (planes := underestimators_of(ratios)) is not None:
        program.add_underestimators(planes)
    with_noisy_multipliers(monkeypatch, noise)
    program.set_positions(ratios.positions)
    kept = roots[levels <= level]
    program.set_roots(np.array([kept.min(0), kept.max(0)]))
    program.least_level()
    program.limit_level(level)
    for index in range(ratios.count):
        program.extreme_top(index, 1)
        program.extreme_top(index, -1)
    program.collect()
    for root, value in zip(roots[::10], levels[::10], strict=True):
        assert program.cuts.bound(np.array([root, root])) <= value + 1e-10
    box = ratios.roots.copy()
    assert program.cuts.narrow(box, level)
    assert is_within(kept, box)
    if not noise:
        assert not program.cuts.narrow(np.array([kept[0], kept[0]]), levels.min() - 10 * np.ptp(levels))


@pytest.mark.parametrize("noise", [1e-7, 1e-3])
def test_poor_multipliers_cost_no_truth(noise, monkeypatch):
    model = linear("steep-max", 4, 8, 20, 3)
    expected = by_the_general_tree(model)
    with_noisy_multipliers(monkeypatch, noise)
    report = solve(model, node_limit=500)
    assert_consistent(report, expected, model.goal.sense)
    assert report.value == pytest.approx(expected.value, rel=1e-6)


@pytest.mark.parametrize("fault", ["infeasible", "unclear", "raises"])
@pytest.mark.parametrize("first", [1, 8, 14, 30])
def test_a_failing_lp_prunes_nothing(fault, first, monkeypatch):
    model = linear("steep-max", 5, 8, 20, 3)
    expected, answer, calls = solve(model), HighsBackend._answer, iter(range(10**6))

    def failing(backend):
        if not first <= next(calls) < first + 6:
            return answer(backend)
        if fault == "raises":
            raise HighsFailure("on purpose")
        return Answer(
            Outcome[fault], duals=np.ones(backend._highs.getNumRow()) if fault == "infeasible" else None
        )

    monkeypatch.setattr(HighsBackend, "_answer", failing)
    assert_consistent(solve(model), expected, model.goal.sense)


def test_a_gap_beyond_its_accuracy_is_left_to_the_general_tree():
    model = linear("steep-min", 3, 10, 20, 0)
    assert_consistent(solve(model, rel_gap=1e-10, abs_gap=0), by_the_general_tree(model), 1)


def test_underestimators_shorten_the_search_for_a_vertex():
    assert solve(linear("steep-max", 10, 30, 100, 3)).subproblems < 500
