"""Asymptotic series against limits that are known from calculus."""

import math

import pytest

from pyomo_frac.certificates.series import Series, Undecided


def expanded(text):
    return eval(text, {"t": Series.of(1, 1), "exp": Series.exp, "log": Series.log, "sqrt": Series.sqrt})


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("t - t**2/(t + 1)", 1),
        ("10*t**0.9 - 0.3*t", -math.inf),
        ("sqrt(t**2 + 3*t) - t", 1.5),
        ("t*log(1 + 2/t)", 2),
        ("t*(1 - (1 + 1/t)**-10)", 10),
        ("t**2*(exp(1/t) - 1 - 1/t)", 0.5),
        ("log(4*t) - log(2*t)", math.log(2)),
        ("log(t)/t**0.001", 0),
        ("t**50*exp(-0.001*t)", 0),
        ("exp(sqrt(t)) - t**9", math.inf),
        ("log(1 + exp(2*t))/t", 2),
        ("exp(2*log(t))/t**2", 1),
        ("abs(3 - t) - t", -3),
    ],
)
def test_limit(text, limit):
    assert expanded(text).limit == pytest.approx(limit)


@pytest.mark.parametrize(
    "text", ["sqrt(1 - t)", "log(-t)", "1/(t - t)", "exp(exp(t))", "0.1*t + 0.2*t - 0.3*t"]
)
def test_no_limit_is_claimed_outside_a_domain_or_from_rounding(text):
    with pytest.raises(Undecided):
        _ = expanded(text).limit
