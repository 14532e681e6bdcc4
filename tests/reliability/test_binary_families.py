"""Small models of binaries on the searches that large ones get, against exact enumeration."""

from handicaps import treat_as_large
from oracles import fault_in, solve
from random_models import random_model

from pyomo_frac.engines.binary_quadratic.semidefinite import _Iterate


def judged(kind, seeds):
    """The engine that ended each solve, and what is wrong with its claims."""
    for seed in seeds:
        report, point = solve(case := random_model(kind, seed), node_limit=None, time_limit=20)
        assert report.status in ("optimal", "infeasible")
        yield report.engines[-1:], fault_in(case, report, point)


def test_the_semidefinite_search_finds_what_the_first_point_missed(monkeypatch):
    treat_as_large(monkeypatch)
    engines, faults = zip(*judged("binary_quotients", range(20)), strict=True)
    assert not any(faults) and engines.count(("binary_quadratic",)) >= 10


def test_a_semidefinite_bound_that_is_too_high_is_caught(monkeypatch):
    treat_as_large(monkeypatch)
    true_bound = _Iterate.safe_bound
    monkeypatch.setattr(_Iterate, "safe_bound", lambda self: true_bound(self) + 10 * self.scale)
    assert any(fault for _, fault in judged("binary_quotients", range(20)))
