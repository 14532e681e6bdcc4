"""What the manual runs: its suites, their limits and their peers."""

from dataclasses import dataclass

from benchmarks.harness.comparison import LOCAL, Instance
from benchmarks.peers import local, solvers
from benchmarks.peers.peer import Peer
from benchmarks.suites.suite import Suite

#: No tuning has seen these seeds.
SEEDS = (31, 32, 33)


@dataclass(frozen=True)
class Plan:
    #: Seconds for fracopt and for each peer. Most of a recording is spent waiting for a peer to reach it.
    limit: float
    #: The peers get every n-th instance, starting with the first.
    peer_step: int = 1
    seeds: int = 1
    #: Modules that the models import, and that the extra `benchmark` does not install.
    needs: tuple[str, ...] = ()


PLANS = {
    "first_tries": Plan(10),
    "outcomes": Plan(10),
    "convex": Plan(10),
    "binary": Plan(30),
    "large": Plan(10),
    "frameworks": Plan(20, needs=("watertap", "idaes_examples", "prommis", "pystoned")),
    "linear": Plan(30, seeds=3),
    "one_ratio": Plan(60),
    "envelopment": Plan(60),
    "few_variables": Plan(20),
    "linear_hard": Plan(30),
    "absolute": Plan(120),
    "predictability": Plan(10),
    "assortment": Plan(10, peer_step=9),
    "capture": Plan(20, peer_step=5),
    "nested": Plan(30, peer_step=7),
    "sharpe": Plan(10),
    "few_assets": Plan(60, peer_step=3),
    "choices": Plan(20),
    "convex_over_concave": Plan(10),
    "energy": Plan(10),
    "wireless": Plan(20, peer_step=10),
    "gear_train": Plan(10),
    "rayleigh": Plan(10),
    "rational_fit": Plan(10),
    "worst_quadratic": Plan(10),
    "minlplib": Plan(10),
    "library": Plan(20),
}


def peers_on(suite: Suite, instance: Instance) -> list[Peer]:
    """Every solver that a user would try on the instance, at the suite's limit."""
    if instance.by_hand:
        return [Peer("by_hand", suite.limit)]
    scip = solvers.scip_without_pyomo if suite.scip is solvers.scip else suite.scip
    peers = [Peer("scip", suite.limit, scip, tries_every_form=False)]
    if instance.in_cvxpy:
        peers.append(Peer("cvxpy", suite.limit))
    if LOCAL in instance.groups:
        peers.append(Peer("local", suite.limit, local.local))
    return peers
