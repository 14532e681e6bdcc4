"""Searches a relaxation in other variables, and passes its points and bounds on as they come."""

from collections.abc import Callable

from pyomo_frac.core.arrays import Floats
from pyomo_frac.run.state import Run


def search_relaxation(
    run: Run, child: Run, nodes: float, offer: Callable[[Floats], object], bound_of: Callable[[float], float]
) -> None:
    """Only bounds and points are believed. That the relaxation is unbounded says nothing of the model."""
    offered, counted = None, child.nodes

    def report(*_: object) -> None:
        nonlocal offered, counted
        run.nodes, counted = run.nodes + child.nodes - counted, child.nodes
        if child.incumbent is not None and child.incumbent is not offered:
            offer(offered := child.incumbent)
        run.raise_bound(min(bound_of(min(child.bound, child.value)), run.value))
        if run.closed:
            child.settings.node_limit = child.nodes

    child.engines, child.rewritings = run.engines, run.rewritings
    child.observers = [report, lambda *_: run.record()]
    limit = run.settings.node_limit
    try:
        run.solve_subproblem(child, nodes if limit is None else min(nodes, limit - run.nodes))
    finally:
        report()
    run.record()
