"""What the two dense trees share. Their LPs minimize a level; the objective is `offset + scale * level`."""

import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import TypeVar

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.tolerances import ROUNDING
from pyomo_frac.relaxation.dense.polytope import Polytope
from pyomo_frac.run.state import Run

INACCURATE = "its dense LPs are not accurate enough"
_MOST_REFUSED_POINTS, _MOST_BLIND_SPLITS = 5, 3


@dataclass(eq=False)
class DenseNode:
    bound: float
    #: A row of lower ends and a row of upper ends, with a column for each ratio; or a stack of such pairs.
    box: Floats
    _: KW_ONLY
    depth: int = 0
    #: The splits that were made only because an LP failed.
    blind_splits: int = 0


Node = TypeVar("Node", bound=DenseNode)


def halves(node: Node, index: int, at: float, blind_splits: int, pair: int = -1) -> list[Node] | None:
    """Split one range of a ratio at a value. None if that is not inside it."""
    left, right = (node.box.reshape(-1, *node.box.shape[-2:]).copy() for _ in range(2))
    if not left[pair, 0, index] < at < left[pair, 1, index]:
        return None
    left[pair, 1, index] = right[pair, 0, index] = at
    boxes = left.reshape(node.box.shape), right.reshape(node.box.shape)
    return [replace(node, box=box, depth=node.depth + 1, blind_splits=blind_splits) for box in boxes]


def split_blindly(node: Node, ends: Floats, scores: Floats) -> list[Node] | None:
    """Bisect the range in `ends` with the best score, since an LP that failed may succeed on the parts."""
    if node.blind_splits >= _MOST_BLIND_SPLITS:
        return None
    index = int(scores.argmax())
    return halves(node, index, ends[:, index].mean(), node.blind_splits + 1)


class DenseProcessor:
    has_integers = False

    def __init__(self, polytope: Polytope, scale: float, offset: float, run: Run) -> None:
        self._polytope, self._scale, self._offset, self._run, self._refused = polytope, scale, offset, run, 0

    def _value_at(self, level: float) -> float:
        """Rounded down."""
        value = self._scale * level
        return self._offset + value - ROUNDING * abs(value) if value < math.inf else value

    @property
    def _points_are_refused(self) -> bool:
        """Whether the tree's best points keep failing the run's check, so that it cannot close the gap."""
        return self._refused >= _MOST_REFUSED_POINTS

    def _offer(self, z: Floats, level: float) -> bool:
        run, value = self._run, self._value_at(level)
        if not value < run.value - 0.01 * run.tolerance:
            return False
        is_better = (x := self._polytope.variables(z)) is not None and run.offer(x)
        self._refused = self._refused + 1 if value < run.value - 0.5 * run.tolerance else 0
        return is_better
