"""The literature's models and the first tries: each peer must get the model that fracopt gets."""

from functools import partial

import numpy as np
import pyomo.environ as pyo
import pytest

from benchmarks.harness.measuring import Job, Outcome, warm_up_model
from benchmarks.models.literature import convex, outcomes
from benchmarks.models.modelling import new_model, with_goal
from benchmarks.peers import geometric, solvers
from benchmarks.peers.scip_translation import translate
from benchmarks.suites import first_tries

JOB = Job(warm_up_model, solvers.fracopt, gap=1e-5, limit=60)


@pytest.mark.parametrize("family", ["fair_power", "inverse_power", "queues", "order_sizes"])
def test_cvxpy_gets_the_same_geometric_program(family):
    ours = solvers.fracopt(getattr(convex, family)(3, 1), JOB)
    theirs = geometric.solve(getattr(geometric, family)(3, 1), JOB)
    assert ours.proved and theirs.proved and theirs.is_feasible
    assert theirs.value == pytest.approx(ours.value, rel=1e-4)


def test_the_lifted_dose_has_the_same_optimum():
    written, lifted = (solvers.fracopt(convex.even_dose(40, 30, 1, form), JOB) for form in (False, True))
    assert written.proved and lifted.value == pytest.approx(written.value, rel=1e-4)


def waves_and_powers():
    model = new_model(2, bounds=(0.5, 2))
    x, y = model.x.values()
    return with_goal(model, pyo.minimize, x**y + 2**x * pyo.cos(y) + pyo.sin(3 * x))


@pytest.mark.parametrize("build", [waves_and_powers, partial(outcomes.product, 3, 2, 3, 1)])
def test_scip_gets_the_same_powers_and_long_products(build):
    ours, theirs = solvers.fracopt(build(), JOB), solvers.scip_without_pyomo(build(), JOB)
    assert ours.proved and theirs.proved
    assert theirs.value == pytest.approx(ours.value, rel=1e-4)


def test_scip_can_read_all_thirty_first_tries():
    assert len(first_tries.FAMILIES) == 30
    for family in first_tries.FAMILIES:
        model = family(np.random.default_rng(0))
        assert translate(model)[0].getNConss() >= len(model.rows)


@pytest.mark.parametrize(("at", "value"), [(2 + 1e-7, 0.5), (0.0, None), (4.0, None)])
def test_a_peer_is_credited_with_the_objective_at_its_point(at, value):
    model = new_model(1, domain=pyo.Integers)
    model.rows.add(model.x[0] <= 3)
    model.x[0].set_value(at, skip_validation=True)
    outcome = solvers.checked(Outcome("optimal", 0.4), with_goal(model, pyo.minimize, 1 / model.x[0]))
    assert (outcome.value if outcome.is_feasible else None) == value
