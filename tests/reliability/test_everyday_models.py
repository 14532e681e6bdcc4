"""A few models of each everyday family. `campaign.py --only everyday` runs as many as wanted."""

import pytest
from campaign import attempt
from random_models import EVERYDAY, SCRIPTED
from scripts import Script, WrongResult

SEEDS = {"edits": 12, "fixed_optimum": 12, "flowsheet": 10, "corners": 4, "guarded": 6}


@pytest.mark.parametrize(
    ("kind", "seed"), [(kind, seed) for kind in SCRIPTED | EVERYDAY for seed in range(SEEDS.get(kind, 30))]
)
def test_no_result_is_wrong(kind, seed):
    outcome = attempt((kind, seed), scip_seconds=0, options={"node_limit": 500, "time_limit": 20})
    assert outcome.fault is None
    assert outcome.status != "refused", outcome.message


@pytest.mark.parametrize(
    ("values", "fault"),
    [([3, 1.9], "beyond the bound"), ([2.1], "the optimum is 2.1"), ([], "the model is infeasible")],
)
def test_an_answer_that_differs_from_the_enumeration_is_caught(values, fault):
    script = Script()
    script.run("m.x = Var(bounds=(2, 3))", "m.goal = Objective(expr=m.x)")
    report = script.solve()
    script.check_enumeration(report, [3, 2])
    with pytest.raises(WrongResult, match=fault):
        script.check_enumeration(report, values)
