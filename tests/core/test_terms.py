"""Whatever a function claims about a box holds at random points of random boxes."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from pyomo_frac.core import terms

RNG = np.random.default_rng(0)
CURVE = terms.Curve(
    [
        terms.Step(terms.Log(), np.array([[9.0]]), np.array([1.0])),
        terms.Step(terms.Power(2.0), np.array([[1.0, 0.0]]), np.array([-1.5])),
        terms.Step(
            terms.Ratio(positive=True), np.array([[0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]), np.array([0.0, 0.3])
        ),
    ]
)
#: Each function, and the least value that each of its arguments may take.
FUNCTIONS = {
    "ratio": (terms.Ratio(positive=True), [-np.inf, 0]),
    "unsigned ratio": (terms.Ratio(), [-np.inf, -np.inf]),
    "root ratio": (terms.RootRatio(), [0, 0]),
    "product": (terms.Product(), [-np.inf, -np.inf]),
    "absolute": (terms.Absolute(), [-np.inf]),
    "exp": (terms.Exp(), [-np.inf]),
    "log": (terms.Log(), [0]),
    "maximum": (terms.Maximum(), [-np.inf] * 3),
    "norm": (terms.Norm(RNG.normal(size=(4, 3)), RNG.normal(size=4)), [-np.inf] * 3),
    "diagonal norm": (terms.Norm(np.diag([2.0, -0.5]), np.array([1.0, 0.0])), [-np.inf] * 2),
    "curve": (CURVE, [0]),
    "log ratio": (terms.LogRatio(), [0, 1e-3]),
    "square over a line": (terms.Perspective(terms.Power(2.0)), [-np.inf, 0]),
    "geometric mean": (terms.Perspective(terms.Power(0.3)), [0, 0]),
    "relative entropy": (terms.Perspective(terms.Log()), [0, 0]),
    "perspective of exp": (terms.Perspective(terms.Exp()), [-np.inf, 0]),
    **{
        kind.__name__.lower(): (kind(), [-np.inf])
        for kind in (terms.Sin, terms.Cos, terms.Tan, terms.Atan, terms.Sinh, terms.Cosh, terms.Tanh)
    },
    "asinh": (terms.Asinh(), [-np.inf]),
    "cube root": (terms.CubeRoot(), [-np.inf]),
    "floor": (terms.Floor(), [-np.inf]),
    "asin": (terms.Asin(), [-1]),
    "acosh": (terms.ShiftedAcosh(), [0]),
    "step": (terms.Floor(-1, 0), [-np.inf]),
    "clipped floor": (terms.Floor(-2, 3), [-np.inf]),
    **{f"power {p}": (terms.Power(float(p)), [-np.inf]) for p in (2, 4)},
    **{f"power {p}": (terms.Power(float(p)), [0]) for p in (-2, -1, -0.5, 0.3, 0.5, 1.5, 3)},
}


def assert_below(small, large, size=0.0):
    assert not (small > large + 1e-10 * (np.abs(small) + size) + 1e-13).any()


def assert_hold(cuts, points):
    """`points` has the arguments and the value of one term at many points."""
    if cuts is not None:
        for row, limit in zip(cuts.coefficients[:, :, 0], cuts.limits[:, 0], strict=True):
            if np.isfinite([*row, limit]).all():
                assert_below(row @ points, limit, np.abs(row) @ np.abs(points))


@pytest.mark.parametrize("name", FUNCTIONS)
@given(seed=st.integers(0, 2**32), open_ended=st.booleans())
@np.errstate(all="ignore")
def test_claims_on_a_box(name, seed, open_ended):
    function, starts = FUNCTIONS[name]
    rng, arity = np.random.default_rng(seed), len(starts)
    lower = np.maximum(
        rng.normal(size=arity) * 10.0 ** rng.integers(-2, 2) * (rng.random(arity) < 0.8), starts
    )[:, None]
    upper = lower + 10.0 ** rng.uniform(-5, 1.3, (arity, 1))
    arguments = np.minimum(
        lower + (upper - lower) * np.clip(rng.uniform(-0.2, 1.2, (arity, 200)), 0, 1), upper
    )
    if open_ended and name != "curve":
        upper = np.where(rng.random((arity, 1)) < 0.5, np.inf, upper)
        lower = np.where(rng.random((arity, 1)) < 0.5, np.array(starts, float)[:, None], lower)
    values = function.value(arguments)
    arguments, values = arguments[:, np.isfinite(values)], values[np.isfinite(values)]
    assume(len(values) > 1)
    points = np.vstack([arguments, values])

    least, most = function.interval(lower, upper)
    assert_below(least, values)
    assert_below(values, most)
    gentlest, steepest = function.slopes(lower, upper)
    # A box that starts at a jump is flat, although the gradient at its edge is not.
    gradients = function.gradient(
        arguments[:, arguments[0] % 1 != 0] if isinstance(function, terms.Floor) else arguments
    )
    assert_below(gentlest, gradients)
    assert_below(gradients, steepest)

    for at in (arguments[:, :1], arguments[:, 1:2], *function.first_tangents(lower, upper)):
        for side in (1, -1):
            assert_hold(function.tangents(at, lower, upper, side), points)
    if isinstance(function, terms.RootRatio):
        assert_hold(
            function.spread_tangents(lower, upper, np.sort(rng.exponential(size=(2, 1)), axis=0)), points
        )

    value_lower, value_upper = np.sort(rng.choice(values, (2, 1)), axis=0)
    inside = points[:, (value_lower <= values) & (values <= value_upper)]
    assert_hold(function.envelope(lower, upper, value_lower, value_upper), inside)
    least, most = function.narrow(lower, upper, value_lower, value_upper)
    assert_below(least, inside[:-1], 1e-2)
    assert_below(inside[:-1], most, 1e-2)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_gradient_and_formula_match_the_value(name):
    function, starts = FUNCTIONS[name]
    at = np.random.default_rng(1).uniform(0.5, 2, (len(starts), 1)) / (2 if name == "asin" else 1)
    steps = 1e-6 * np.eye(len(at))
    slopes = (function.value(at + steps) - function.value(at - steps)) / 2e-6
    assert function.gradient(at)[:, 0] == pytest.approx(slopes, rel=1e-6, abs=1e-8)
    assert function.express(at[:, 0].tolist(), math) == pytest.approx(function.value(at)[0])


SECOND_ORDER = {
    **{name: (function, len(starts)) for name, (function, starts) in FUNCTIONS.items()},
    "sparse norm": (terms.Norm.of_arguments(70, 2.0), 70),
    "binary sum": (terms.BinarySum(terms.Power(-1.0), RNG.random(2), RNG.random((2, 3)), np.ones(2)), 3),
}


@pytest.mark.parametrize("name", SECOND_ORDER)
def test_the_hessian_matches_differences_of_the_gradient(name):
    function, arity = SECOND_ORDER[name]
    at = np.random.default_rng(1).uniform(0.2, 0.9, (arity, 4))
    steps = 1e-6 * np.eye(arity)[:, :, None]
    expected = [(function.gradient(at + step) - function.gradient(at - step)) / 2e-6 for step in steps]
    assert function.hessian(at) == pytest.approx(np.array(expected), rel=1e-6, abs=1e-8)


@pytest.mark.parametrize(
    ("function", "sign"), [(terms.Power(-1.0), 1), (terms.Log(), -1), (terms.Power(2.0), 1)]
)
@given(seed=st.integers(0, 2**32))
@np.errstate(all="ignore")
def test_binary_sums_are_cut_validly_and_exactly_at_binary_points(function, sign, seed):
    rng = np.random.default_rng(seed)
    matrix = np.exp(rng.normal(0, 2, (3, 6))) * rng.choice([1, 1, 1, -1, 0], (3, 6))
    total = terms.BinarySum(function, sign * rng.random(3), matrix, 0.5 - np.minimum(matrix, 0).sum(1))
    corners = (np.arange(64) >> np.arange(6)[:, None]) % 2 * 1.0
    points, ends = np.vstack([corners, total.value(corners)]), (np.zeros((6, 1)), np.ones((6, 1)))
    assert_hold(total.tangents(rng.random((6, 1)) ** 3, *ends, 1), points)
    corner = points[:, rng.integers(64), None]
    cuts = total.tangents(corner[:-1], *ends, 1)
    assert_hold(cuts, points)
    assert cuts.coefficients[0, :, 0] @ corner[:, 0] == pytest.approx(cuts.limits[0, 0], rel=1e-7, abs=1e-7)
    least, most = total.interval(*ends)
    assert_below(least, points[-1])
    assert_below(points[-1], most)


INFLECTED = ["sin", "cos", "tan", "asin", "atan", "sinh", "tanh", "asinh"]


@pytest.mark.parametrize("name", [*INFLECTED, "cosh", "acosh", "floor", "step", "clipped floor"])
@np.errstate(all="ignore")
def test_claims_hold_to_the_last_digits_on_many_boxes_at_once(name):
    function, rng, count = FUNCTIONS[name][0], np.random.default_rng(2), 4000
    centres = rng.normal(size=count) * 10.0 ** rng.choice([-9, -1, 0, 0, 1, 2, 5, 9, 17], count)
    centres = np.where(rng.random(count) < 0.3, np.pi / 2 * rng.integers(-6, 7, count), centres)
    lower, upper = centres + np.array([[[-1]], [[1]]]) * 10.0 ** rng.uniform(-12, 1.5, (2, 1, count))
    points = np.clip(lower + (upper - lower) * np.linspace(0, 1, 41)[:, None], lower, upper)
    values = function.value(points[None])
    values[np.isinf(values)] = np.nan
    least, most = function.interval(lower, upper)
    assert not ((values < least - 1e-15 * abs(least)) | (values > most + 1e-15 * abs(most))).any()

    gentlest, steepest = function.slopes(lower, upper)
    rise, run = values[1:] - values[:-1], points[1:] - points[:-1]
    noise = 1e-14 * (abs(values[1:]) + abs(values[:-1]))
    assert not ((rise < gentlest * run - noise) | (rise > steepest * run + noise)).any()

    ends = np.sort(values[[7, 29]], axis=0)
    first, last = function.narrow(lower, upper, ends[0], ends[1])
    is_lost = (points < first - 2e-15 * abs(first)) | (points > last + 2e-15 * abs(last))
    assert not (is_lost & (ends[0] <= values) & (values <= ends[1])).any()

    made = [function.tangents(points[13:14], lower, upper, side) for side in (1, -1)]
    for cuts in filter(None, [function.envelope(lower, upper, least, most), *made] * (name in INFLECTED)):
        for (slope, own), limit in zip(cuts.coefficients, cuts.limits, strict=True):
            assert not (np.isfinite(slope + limit) & (slope * points + own * values > limit)).any()


@pytest.mark.parametrize("name", INFLECTED)
@np.errstate(all="ignore")
def test_tangents_reach_the_convex_hull(name):
    function, grid = FUNCTIONS[name][0], np.linspace(-0.9, 0.95, 400) * (1 if name in ("asin", "tan") else 4)
    values, ends = function.value(grid[None]), (grid[None, :1], grid[None, -1:])
    for side, place in itertools.product((1, -1), (40, 200, 330)):
        share = (grid[place] - grid[: place + 1, None]) / (grid[place + 1 :] - grid[: place + 1, None])
        hull = (side * ((1 - share) * values[: place + 1, None] + share * values[place + 1 :])).min()
        cuts = function.tangents(grid[None, place : place + 1], *ends, side)
        assert cuts.coefficients[0, 0, 0] * grid[place] - cuts.limits[0, 0] == pytest.approx(hull, abs=2e-2)


@pytest.mark.parametrize(("name", "ends"), [("tan", (1.5, 1.6)), ("floor", (0.5, 1)), ("step", (-1e-300, 0))])
def test_slopes_are_unbounded_over_a_jump_or_a_pole(name, ends):
    least, most = FUNCTIONS[name][0].slopes(*np.array(ends, float)[:, None, None])
    assert (least.item(), most.item()) == (-np.inf, np.inf)
