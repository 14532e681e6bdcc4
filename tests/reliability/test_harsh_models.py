"""A few models of each harsh or structured family. `campaign.py --only harsh` runs as many as wanted."""

import pytest
from oracles import judge
from random_models import HARSH, STRUCTURED, random_model


@pytest.mark.parametrize("method", ["auto", "branch_and_bound"])
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", HARSH | STRUCTURED)
def test_no_verdict_is_wrong(kind, seed, method):
    assert judge(random_model(kind, seed), method=method, node_limit=2000, time_limit=20)[1] is None
