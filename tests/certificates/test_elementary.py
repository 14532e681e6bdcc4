"""The series of the standard functions agree with the functions far out, or decline."""

import mpmath
import pytest

from pyomo_frac.certificates import elementary
from pyomo_frac.certificates.series import Series, Undecided

T = Series.of(1, 1)
NAMES = ["sin", "cos", "tan", "asin", "atan", "sinh", "cosh", "tanh", "asinh"]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("at", [0.0, 0.5, -0.75])
def test_the_first_two_derivatives_at_a_finite_limit(name, at):
    value, slope, half_curvature = map(float, mpmath.taylor(getattr(mpmath, name), at, 2))
    series = getattr(elementary, name)(at + 1 / T)
    assert series.limit == pytest.approx(value)
    changes = Series([m for m in series.monomials if m.growth < Series.of(1).order], series.rest) * T
    assert changes.limit == pytest.approx(slope)
    bends = Series([m for m in changes.monomials if m.growth < Series.of(1).order], changes.rest) * T
    assert bends.limit == pytest.approx(half_curvature)


def test_limits_far_out():
    assert elementary.atan(-T).limit == pytest.approx(-mpmath.pi / 2)
    assert elementary.atan(-T).falls_to_its_limit
    assert elementary.tanh(-T).limit == -1
    assert elementary.tanh(-T).falls_to_its_limit
    assert (elementary.asinh(T) - elementary.log(T)).limit == pytest.approx(mpmath.log(2))
    assert (elementary.floor(T / 3) / T).limit == pytest.approx(1 / 3)
    assert [elementary.floor(2 + side / T).limit for side in (1, -1)] == [2, 1]


@pytest.mark.parametrize(
    "make",
    [
        lambda: elementary.sin(T),
        lambda: elementary.tan(T),
        lambda: elementary.asin(1 + 1 / T),
        lambda: elementary.tan(float(mpmath.pi / 2) - 1 / T),
        lambda: elementary.floor(T / 3) - T / 3,
    ],
)
def test_what_has_no_series_is_declined(make):
    with pytest.raises(Undecided):
        make().limit  # noqa: B018
