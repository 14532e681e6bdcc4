"""The outcome search, asked for by name, on its own families and on some that are not of its structure."""

import pytest
from oracles import judge
from random_models import OUTCOMES, random_model


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("kind", [*OUTCOMES, "on_off", "logit", "poles"])
def test_no_verdict_is_wrong(kind, seed):
    assert judge(random_model(kind, seed), method="outcome_search", node_limit=60, time_limit=20)[1] is None
