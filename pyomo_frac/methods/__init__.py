"""The algorithms, one a file.

Each module has `objection(problem, run)`, which gives the assumption that a prepared problem fails or None,
and `solve(problem, run)`. They are imported on first use.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pyomo_frac.run import Run

NAMES = (
    "branch_and_bound",
    "charnes_cooper",
    "dinkelbach",
    "smoothed_dinkelbach",
    "outcome_enumeration",
    "outcome_branching",
    "range_reduction",
    "concave_envelope",
    "parametric_simplex",
)


def solve(run: Run) -> None:
    """Prepare the problem of `run`, and solve it by the method of its settings."""
    from pyomo_frac.methods import selection

    selection.solve(run)
