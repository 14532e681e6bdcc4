"""The work on one node: bound it, and split its box or its element of the partition if it stays open."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.engines.absolute_sums.partitions import SignPartition
from pyomo_frac.engines.absolute_sums.program import AbsoluteSumProgram, SearchSpace
from pyomo_frac.engines.absolute_sums.tables import SignTables, open_signs
from pyomo_frac.run.state import Run
from pyomo_frac.search.dense_tree import DenseNode, DenseProcessor, halves, split_blindly

# The element is split if that removes at least this share of the largest McCormick error.
_ELEMENT_GAIN_SHARE = 0.3
# A denominator's range is split if its relative width is this many times that of the ratio's range.
_DENOMINATOR_WIDTH_FACTOR = 3.5
# An LP counts as failed if its bound loses this share of the node's gap.
_LOST_SHARE = 0.9
# Local searches get this share of the LPs, and each takes at most this many.
_DESCENT_SHARE, _DESCENT_STEPS = 0.04, 8
# The tables are made once the search has taken this many nodes for each of their full entries.
_NODES_PER_ENTRY = 1.0


@dataclass(eq=False)
class Node(DenseNode):
    """Its box is laid out like `SearchSpace.box`."""

    element: Floats


class AbsoluteSumProcessor(DenseProcessor):
    plunge = 300

    def __init__(self, space: SearchSpace, tables: SignTables | None, run: Run) -> None:
        super().__init__(space.ratios.polytope, space.ratios.scale, space.ratios.offset, run)
        self._space, self._ratios, self.tables = space, space.ratios, tables
        self._program = AbsoluteSumProgram(space, run.resources)
        self.node_bytes = space.box.nbytes + space.partition.first()[0].nbytes + 250
        self._nodes = self._descent_lps = 0
        has_tables = isinstance(space.partition, SignPartition) and space.ratios.count > 1
        entries = sum(2 ** len(places) for places in open_signs(space).values()) if has_tables else 0
        self._nodes_before_tables = _NODES_PER_ENTRY * entries if entries else math.inf
        self._is_rising = space.ratios.weights > 0

    def first_nodes(self) -> list[Node]:
        space = self._space
        least = self._value_at(space.least_rest + float((self._ratios.weights * space.box[1]).min(0).sum()))
        return [Node(least - NOISE * abs(least), space.box, element) for element in space.partition.first()]

    @cached_property
    def _descent_program(self) -> AbsoluteSumProgram:
        """Over the whole region, for local searches."""
        program = AbsoluteSumProgram(self._space, self._run.resources)
        program.release_element()
        return program

    def make_tables(self) -> None:
        """Make the tables now, if the search has a use for any."""
        if self.tables is None and self._nodes_before_tables < math.inf:
            with self._run.statistics.step("tree", "sign tables"):
                self.tables = SignTables(self._space, AbsoluteSumProgram(self._space, self._run.resources))

    def _narrowed(self, node: Node) -> Floats | None:
        """The part of the node's box that the tables and the cutoff leave."""
        box, ratios, cutoff = node.box.copy(), self._ratios, self._run.cutoff
        ends = box[1]
        if self.tables is not None:
            self.tables.narrow(ends, node.element)
        if cutoff < math.inf:
            least, level = (ratios.weights * ends).min(0), (cutoff - ratios.offset) / ratios.scale
            constants = abs(ratios.offset / ratios.scale) + abs(self._space.least_rest)
            noise = NOISE * (np.abs(least).sum() + abs(level) + constants)
            # With all other ratios at their best, a ratio beyond this value passes the cutoff.
            limits = (level - self._space.least_rest + noise - least.sum() + least) / ratios.weights
            np.maximum(ends[0], limits, out=ends[0], where=~self._is_rising)
            np.minimum(ends[1], limits, out=ends[1], where=self._is_rising)
        return box if (ends[0] <= ends[1]).all() else None

    def process(self, node: Node) -> list[Node] | None:
        run, program = self._run, self._program
        self._nodes += 1
        if self._nodes >= self._nodes_before_tables:
            self.make_tables()
        if (box := self._narrowed(node)) is None:
            return []
        program.set_element(node.element)
        program.set_box(box)
        level, point, loss = program.least_level()
        node.bound, node.box = max(node.bound, self._value_at(level)), box
        if node.bound >= run.cutoff:
            return []
        if point is None:
            return self._split_blindly(node)
        before, z = run.value, point[: self._ratios.polytope.width]
        self._offer_point(z)
        if self._descent_lps < _DESCENT_SHARE * self._nodes:
            with run.statistics.step("heuristic", "local search") as tally:
                tally.successes += self._offer_point(self._descend_from(z))
        if node.bound >= run.cutoff:
            return []
        if self._points_are_refused:
            return None
        if self._ratios.scale * loss > _LOST_SHARE * (run.cutoff - node.bound):
            return self._split_blindly(node)
        return self._children(node, point, run.value < before)

    def _offer_point(self, z: Floats) -> bool:
        return self._offer(z, self._ratios.level_of(self._ratios.forms_at(z)))

    def _prices(self, tops: Floats, bottoms: Floats) -> Floats:
        """The size of the objective's slope in each form."""
        on_tops = np.abs(self._ratios.weights) / bottoms
        return np.concatenate([on_tops, on_tops * np.abs(tops) / bottoms, [1.0]])

    def _descend_from(self, z: Floats) -> Floats:
        """Linearize the ratios and the concave absolute values, and minimize, while that improves z."""
        ratios, count = self._ratios, self._ratios.count
        forms, arguments = ratios.forms_at(z), ratios.arguments[ratios.concave]
        for _ in range(_DESCENT_STEPS):
            self._descent_lps += 1
            prices = self._prices(forms[:count], forms[count:-1])
            slopes = (prices @ ratios.gains * np.sign(arguments @ z)) @ arguments
            if (point := self._descent_program.least_sum(prices, slopes).point) is None:
                break
            ahead = ratios.forms_at(point[: len(z)])
            if not ratios.level_of(ahead) < ratios.level_of(forms) - 1e-9:
                break
            z, forms = point[: len(z)], ahead
        return z

    def _children(self, node: Node, point: Floats, has_improved: bool) -> list[Node] | None:
        ratios, partition = self._ratios, self._space.partition
        tops, bottoms, values = self._program.mixtures(point)
        errors = ratios.weights * (tops / bottoms - values)
        preference = None if self.tables is None else self.tables.preference(node.element)
        prices = self._prices(tops, bottoms) @ ratios.gains
        split = partition.split(node.element, point[: self._program.element_width], prices, preference)
        index = int(errors.argmax())
        # One ratio alone needs no box: the cutoff is an end of its range, where the relaxation is exact.
        if split.elements and (ratios.is_one_ratio or split.gain > _ELEMENT_GAIN_SHARE * errors[index]):
            return [Node(node.bound, node.box, element, depth=node.depth + 1) for element in split.elements]
        if ratios.is_one_ratio or not errors[index] > 0:
            return [node] if has_improved else self._split_blindly(node)
        (least_bottom, most_bottom), (least, most) = node.box[:, :, index]
        limit = _DENOMINATOR_WIDTH_FACTOR * (most - least) * bottoms[index]
        if (most_bottom - least_bottom) * values[index] > limit:
            at = 0.5 * (bottoms[index] + math.sqrt(least_bottom * most_bottom))
            return halves(node, index, at, blind_splits=0, pair=0)
        at = 0.5 * tops[index] / bottoms[index] + 0.25 * (least + most)
        children = halves(node, index, at, blind_splits=0)
        return children[::-1] if children and ratios.weights[index] < 0 else children

    def _split_blindly(self, node: Node) -> list[Node] | None:
        ends = node.box[1]
        return split_blindly(node, ends, np.abs(self._ratios.weights) * (ends[1] - ends[0]))
