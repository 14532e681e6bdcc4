"""An open region of the tree."""

from dataclasses import dataclass

from pyomo_frac.core.arrays import Floats
from pyomo_frac.engines.lp_tree.branching import Split


@dataclass(eq=False)
class Node:
    bound: float
    #: The lower and upper bounds of the tracked columns.
    ranges: Floats
    #: For each root ratio, the range of sqrt(u)/d over which its tangents are spread.
    tangent_ranges: Floats
    depth: int = 0
    #: The split that made this node, and whether this is its right child.
    made_by: tuple[Split, bool] | None = None
    blind_splits: int = 0
