"""The user's own HiGHS solves can choose their threads after ours."""

from concurrent.futures import ThreadPoolExecutor

import highspy
import pyomo.environ as pyo
import pytest
from hard_models import market_split, two_ratios

import pyomo_frac


def one_ratio():
    m = two_ratios()
    m.goal.set_value((m.x + 1) / (m.x + m.y + 2))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def signed_by_a_row():
    m = two_ratios()
    m.goal.set_value(m.x / (5 - m.x - m.y))
    return m


USES = {
    "solve": lambda: pyo.SolverFactory("fracopt").solve(two_ratios()),
    "through Pyomo": lambda: pyo.SolverFactory("fracopt").solve(two_ratios(), lp_solver="highs"),
    "duals": lambda: pyo.SolverFactory("fracopt").solve(one_ratio()),
    "explain": lambda: pyomo_frac.explain(signed_by_a_row()),
    "transformation": lambda: pyo.TransformationFactory("frac.charnes_cooper").apply_to(signed_by_a_row()),
}


@pytest.mark.parametrize("threads", [2, 3])
@pytest.mark.parametrize("use", USES)
def test_a_solve_with_threads_after_ours(use, threads):
    def ours_then_theirs():
        USES[use]()
        return pyo.SolverFactory("highs").solve(market_split(2), options={"threads": threads})

    # Each thread has its own scheduler, so a new one starts as a new program does.
    with ThreadPoolExecutor(1) as pool:
        assert pyo.check_optimal_termination(pool.submit(ours_then_theirs).result())


def test_a_solve_inside_the_users_highs_callback_leaves_the_scheduler_alone(monkeypatch):
    resets, inner = [], []
    monkeypatch.setattr(highspy._core._Highs, "resetGlobalScheduler", resets.append)
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("presolve", "off")
    x, y = highs.addIntegral(0, 9, -3.0), highs.addIntegral(0, 9, -2.0)
    highs.addConstr(5 * x + 3 * y <= 17)
    highs.cbMipImprovingSolution += lambda event: inner.append(USES["solve"]())
    highs.run()
    assert pyo.check_optimal_termination(inner[0])
    assert resets == []
