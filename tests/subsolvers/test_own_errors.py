"""A mistake in this package, or a library that is too old, is not taken for a solver's failure."""

import pyomo.environ as pyo
import pytest
from cases import CASES, build
from hard_models import market_split, two_ratios

from pyomo_frac.heuristics import lifted_nlp, pyomo_nlp
from pyomo_frac.subsolvers.external import drivers
from pyomo_frac.subsolvers.lp import highs


@pytest.mark.parametrize(
    ("method", "model"),
    [("getSolution", two_ratios), ("changeColsBounds", two_ratios), ("passModel", market_split)],
)
def test_a_method_that_highs_lacks(method, model, monkeypatch):
    def missing(self):
        raise AttributeError(method)

    monkeypatch.setattr(highs, "_Highs", type("Old", (highs._Highs,), {method: property(missing)}))
    with pytest.raises(AttributeError, match=method):
        pyo.SolverFactory("fracopt").solve(model(), time_limit=60)


def test_an_exception_of_highs_itself_is_a_failure_that_the_search_survives(monkeypatch):
    errors = [ValueError("vector::reserve")]

    class Crashing(highs._Highs):
        def run(self):
            if errors:
                raise errors.pop()
            return super().run()

    monkeypatch.setattr(highs, "_Highs", Crashing)
    assert pyo.check_optimal_termination(pyo.SolverFactory("fracopt").solve(two_ratios()))
    assert not errors


def test_a_mistake_in_a_driver(monkeypatch):
    monkeypatch.delattr(drivers, "_CLAIMS")
    with pytest.raises(NameError, match="_CLAIMS"):
        pyo.SolverFactory("fracopt").solve(two_ratios(), lp_solver="highs", method="branch_and_bound")


@pytest.mark.parametrize(
    ("solver", "owner", "name"),
    [("pounce", pyomo_nlp, "side"), ("cyipopt", lifted_nlp, "finite_derivatives")],
)
def test_a_mistake_on_the_way_to_an_nlp_solver(solver, owner, name, monkeypatch):
    monkeypatch.delattr(owner, name)
    model = build(next(case for case in CASES if case["name"] == "birbil-5.2"))
    with pytest.raises((NameError, AttributeError), match=name):
        pyo.SolverFactory("fracopt").solve(model, method="smoothed_dinkelbach", nlp_solver=solver)
