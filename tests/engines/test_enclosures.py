"""Whatever the box search claims about a box holds at points of it, in high precision where that matters."""

import mpmath
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyomo.core.expr.numeric_expr import MaxExpression

from benchmarks.models.modelling import new_model, with_goal
from pyomo_frac.core import terms
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.terms import LogRatio
from pyomo_frac.engines.box_search.bands import rule_for
from pyomo_frac.engines.box_search.bounding import BoxBounder
from pyomo_frac.engines.box_search.lagrangian import lagrangian
from pyomo_frac.presolve.steps import BOXING, PREPARATION, rewritten
from pyomo_frac.reading import read
from pyomo_frac.run.state import Run

SEEDS, BOXES, POINTS = st.integers(0, 2**32), 40, 30
#: Each function, and the least value that each of its arguments may take.
FUNCTIONS = {
    "ratio": (terms.Ratio(positive=True), [-np.inf, 0]),
    "unsigned ratio": (terms.Ratio(), [-np.inf, -np.inf]),
    "log ratio": (LogRatio(), [0, 1e-3]),
    "product": (terms.Product(), [-np.inf, -np.inf]),
    "positive product": (terms.Product(), [0, 0]),
    "absolute": (terms.Absolute(), [-np.inf]),
    "exp": (terms.Exp(), [-np.inf]),
    "log": (terms.Log(), [0]),
    "maximum": (terms.Maximum(), [-np.inf] * 3),
    **{f"power {p}": (terms.Power(float(p)), [-np.inf]) for p in (2, 4)},
    **{f"power {p}": (terms.Power(float(p)), [0]) for p in (-2, -1, -0.5, 0.3, 0.5, 1.5, 3)},
}


def random_boxes(rng, starts, widest=1.3):
    shape = len(starts), BOXES
    lower = rng.normal(size=shape) * 10.0 ** rng.integers(-2, 2, shape) * (rng.random(shape) < 0.8)
    lower = np.maximum(lower, np.array(starts)[:, None])
    return lower, lower + 10.0 ** rng.uniform(rng.choice([-16, -2], shape), widest) * (
        rng.random(shape) < 0.9
    )


def points_in(rng, lower, upper):
    """(coordinates, points, boxes), many of them on faces."""
    shares = np.clip(rng.uniform(-0.4, 1.4, (len(lower), POINTS, lower.shape[1])), 0, 1)
    return np.minimum(lower[:, None] + shares * (upper - lower)[:, None], upper[:, None])


@pytest.mark.parametrize("name", FUNCTIONS)
@given(seed=SEEDS)
@np.errstate(all="ignore")
def test_a_band_holds_its_function(name, seed):
    (function, starts), rng = FUNCTIONS[name], np.random.default_rng(seed)
    lower, upper = random_boxes(rng, starts)
    band, points = rule_for(function)(function, lower[:, None], upper[:, None]), points_in(rng, lower, upper)
    values = function.value(points.reshape(len(points), -1)).reshape(points.shape[1:])
    values[np.isinf(values)] = np.nan
    rest = values - (band.slopes * points).sum(0)
    slack = 3e-15 * (
        (np.abs(band.slopes) * np.abs([lower, upper]).max(0)[:, None]).sum(0)
        + np.abs([band.low, band.high]).max(0)
    )
    assert not (
        (values < band.least - 3e-15 * abs(values)) | (values > band.most + 3e-15 * abs(values))
    ).any()
    assert not ((rest < band.low - slack) | (rest > band.high + slack)).any()
    assert np.isfinite(band.high - band.low).any()


def constrained(x, y, z):
    rows = [x * y + z**2 <= 3, x + 2 * y - z >= 0.5, pyo.exp(x) - y * z >= 2.5]
    return (x - y) ** 2 / (1 + z) - pyo.sqrt(x + z) * y, rows


#: The objective and the rows, in three variables within [0, 2].
MODELS = {
    "rates": lambda x, y, z: (
        -pyo.log(1 + 5 * x / (0.1 + y + z)) - pyo.log(2 * y + x + 1) + pyo.log(x + 1),
        [],
    ),
    "poles": lambda x, y, z: (x / (y + z) + pyo.log(x + y) * z + abs(x - z) / pyo.sqrt(y), []),
    "worst": lambda x, y, z: (MaxExpression([x / (1 + y), (2 - x) ** 2 / (1 + z), y * z + 0.3]), []),
    "norm": lambda x, y, z: (pyo.sqrt((x - y) ** 2 + (z - 1) ** 2 + 0.1) / (1 + x * z), [x + y + z <= 4]),
    "constrained": constrained,
}


def boxed_problem(name):
    m = new_model(3, bounds=(0, 2))
    objective, rows = MODELS[name](*m.x.values())
    for row in rows:
        m.rows.add(row)
    run = Run(read(with_goal(m, pyo.minimize, objective)).problem)
    with np.errstate(all="ignore"), rewritten(run, PREPARATION + BOXING) as problem:
        return problem, m


@pytest.mark.parametrize("name", MODELS)
@given(seed=SEEDS)
@np.errstate(all="ignore")
def test_no_point_below_the_cutoff_is_lost_or_under_its_bound(name, seed):
    problem, rng = boxed_problem(name)[0], np.random.default_rng(seed)
    evaluator, bounder = evaluator_of(problem), BoxBounder(problem, np.zeros(problem.width))
    lower = rng.uniform(0, 2, (problem.size, BOXES)) * (rng.random((problem.size, BOXES)) < 0.8)
    upper = np.minimum(lower + 10.0 ** rng.uniform(-3, 0.5, lower.shape), 2)
    points = points_in(rng, lower, upper)
    z = evaluator.extend(points.reshape(problem.size, -1))
    values = (evaluator.cost @ z + problem.objective.constant).reshape(POINTS, BOXES)
    levels = (problem.rows @ z[: problem.width]).T
    is_feasible = (
        ((levels >= problem.row_lower) & (levels <= problem.row_upper)).all(1).reshape(POINTS, BOXES)
    )
    cutoff = rng.choice([np.inf, np.nanmedian(values)])
    found = bounder.bound(lower, upper, cutoff)
    is_inside = ((points >= found.lower[:, None]) & (points <= found.upper[:, None])).all(0)
    assert (is_inside & (values >= found.bounds))[is_feasible & (values < cutoff)].all()


@pytest.mark.parametrize("name", ["worst", "constrained"])
@np.errstate(all="ignore")
def test_the_bound_around_a_constrained_optimum_is_of_second_order(name):
    problem, m = boxed_problem(name)
    pyo.SolverFactory("fracopt").solve(m, method="branch_and_bound", rel_gap=1e-8)
    run = Run(read(m).problem)
    with rewritten(run, PREPARATION + BOXING):
        x = run.reduce(np.array([variable.value for variable in read(m).variables]))
    bounder, radii = BoxBounder(problem, np.zeros(problem.width)), np.array([1e-2, 1e-3])
    bounder.use(lagrangian(problem, x))
    lower, upper = (np.clip(x[:, None] + side * radii, 0, 2) for side in (-0.7, 1))
    wide, narrow = pyo.value(m.goal) - bounder.bound(lower, upper, np.inf).bounds
    assert -1e-7 < narrow < 0.02 * wide + 1e-7


@given(seed=SEEDS)
@np.errstate(all="ignore")
def test_bounds_are_rounded_outward(seed):
    """On single points of a sum that cancels, rounding is all that the bound has to cover."""
    rng, m = np.random.default_rng(seed), new_model(2, bounds=(1, 1e9))
    a, b, (x, y) = float(rng.uniform(0.5, 2)), float(rng.uniform(0.5, 2)), m.x.values()
    reading = read(with_goal(m, pyo.minimize, a * x / (y + 0.5) - b * x / (y + 0.25) + pyo.log(x) * (b - a)))
    points = 10.0 ** rng.uniform(0, 9, (2, BOXES))
    run = Run(reading.problem)
    with rewritten(run, PREPARATION + BOXING) as problem:
        found = BoxBounder(problem, np.zeros(problem.width)).bound(points, points, np.inf)
    order = [[id(v) for v in reading.variables].index(id(v)) for v in (x, y)]
    with mpmath.workdps(50):
        for (u, v), bound, ceiling in zip(points[order].T.tolist(), found.bounds, found.maxima, strict=True):
            u, v = mpmath.mpf(u), mpmath.mpf(v)
            assert bound <= a * u / (v + 0.5) - b * u / (v + 0.25) + mpmath.log(u) * (b - a) <= ceiling
            assert ceiling - bound < 1e-12 * (u / v + 30)
