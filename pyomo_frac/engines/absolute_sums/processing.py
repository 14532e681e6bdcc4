"""The work on one node: bound its cell and box, and split one of them if it stays open."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.tolerances import NOISE, ROUNDING
from pyomo_frac.engines.absolute_sums.cells import SignCells
from pyomo_frac.engines.absolute_sums.program import CellProgram, Root
from pyomo_frac.engines.absolute_sums.tables import SignTables, tabled_kinks
from pyomo_frac.run.state import Run
from pyomo_frac.search.offers import Offers

# A cell is split while that mends at least this share of what the worst box loses.
_CELLS_FIRST = 0.3
# A denominator's range is split if, for its value, it is this many times as wide as the ratio's.
_RATIOS_FIRST = 3.5
# An LP counts as failed if its bound loses this share of the node's gap.
_LOST = 0.9
_BLIND_SPLITS = 3
# Local searches get this share of the LPs, and each takes at most so many.
_DESCENT_SHARE, _DESCENT_STEPS = 0.04, 8
# The tables are made once the search has taken this many nodes for each of their full entries.
_NODES_PER_ENTRY = 1.0


@dataclass(eq=False)
class CellNode:
    bound: float
    cell: Floats
    #: As in `Root.box`.
    box: Floats
    depth: int = 0
    blind_splits: int = 0


class CellSolver:
    has_integers = False
    plunge = 300

    def __init__(self, root: Root, run: Run, tables: SignTables | None = None) -> None:
        self._root, self._ratios, self._run, self.tables = root, root.ratios, run, tables
        self._program = CellProgram(root, run.resources)
        self.node_bytes = root.box.nbytes + root.cells.first()[0].nbytes + 250
        self._nodes = self._descent_lps = 0
        self._offers = Offers(root.ratios.polytope, run)
        has_tables = isinstance(root.cells, SignCells) and root.ratios.count > 1
        entries = sum(2 ** len(kinks) for kinks in tabled_kinks(root).values()) if has_tables else 0
        self._nodes_before_tables = _NODES_PER_ENTRY * entries if entries else math.inf
        self._is_rising = root.ratios.weights > 0

    def first_nodes(self) -> list[CellNode]:
        root = self._root
        least = self._value_at(root.least_rest + float((self._ratios.weights * root.box[1]).min(0).sum()))
        return [CellNode(least - NOISE * abs(least), cell, root.box) for cell in root.cells.first()]

    @cached_property
    def _side_program(self) -> CellProgram:
        """Over the whole region, for local searches."""
        program = CellProgram(self._root, self._run.resources)
        program.release_cell()
        return program

    def _value_at(self, level: float) -> float:
        value = self._ratios.scale * level
        return self._ratios.offset + value - ROUNDING * abs(value) if value < math.inf else value

    def make_tables(self) -> None:
        """Make the tables now, if the search has a use for any."""
        if self.tables is None and self._nodes_before_tables < math.inf:
            with self._run.statistics.step("tree", "sign tables"):
                self.tables = SignTables(self._root, CellProgram(self._root, self._run.resources))

    def _narrowed(self, node: CellNode) -> Floats | None:
        """The part of the node's box that the tables and the cutoff leave."""
        box, ratios, cutoff = node.box.copy(), self._ratios, self._run.cutoff
        ends = box[1]
        if self.tables is not None:
            self.tables.narrow(ends, node.cell)
        if cutoff < math.inf:
            least, level = (ratios.weights * ends).min(0), (cutoff - ratios.offset) / ratios.scale
            noise = NOISE * (
                np.abs(least).sum()
                + abs(level)
                + abs(ratios.offset / ratios.scale)
                + abs(self._root.least_rest)
            )
            far = (level - self._root.least_rest + noise - least.sum() + least) / ratios.weights
            np.maximum(ends[0], far, out=ends[0], where=~self._is_rising)
            np.minimum(ends[1], far, out=ends[1], where=self._is_rising)
        return box if (ends[0] <= ends[1]).all() else None

    def process(self, node: CellNode) -> list[CellNode] | None:
        """The children of a node, best first: none if it is closed, and None if it cannot be split."""
        run, program = self._run, self._program
        self._nodes += 1
        if self._nodes >= self._nodes_before_tables:
            self.make_tables()
        if (box := self._narrowed(node)) is None:
            return []
        program.set_cell(node.cell)
        program.set_box(box)
        level, point, loss = program.least_level()
        node.bound, node.box = max(node.bound, self._value_at(level)), box
        if node.bound >= run.cutoff:
            return []
        if point is None:
            return self._split_blindly(node)
        before, z = run.value, point[: self._ratios.polytope.width]
        self._offer(z)
        if self._descent_lps < _DESCENT_SHARE * self._nodes:
            with run.statistics.step("heuristic", "local search") as tally:
                tally.successes += self._offer(self._descend_from(z))
        if node.bound >= run.cutoff:
            return []
        if self._offers.are_refused:
            return None
        if self._ratios.scale * loss > _LOST * (run.cutoff - node.bound):
            return self._split_blindly(node)
        return self._children(node, point, run.value < before)

    def _offer(self, z: Floats) -> bool:
        ratios = self._ratios
        return self._offers.offer(z, self._value_at(ratios.level_of(ratios.forms_at(z))))

    def _prices(self, tops: Floats, bottoms: Floats) -> Floats:
        """What a unit of each form is worth."""
        on_tops = np.abs(self._ratios.weights) / bottoms
        return np.concatenate([on_tops, on_tops * np.abs(tops) / bottoms, [1.0]])

    def _descend_from(self, z: Floats) -> Floats:
        """Linearize the ratios and the concave kinks, and go to the minimum while that is better."""
        ratios, count = self._ratios, self._ratios.count
        forms, kinks = ratios.forms_at(z), ratios.kinks[ratios.concave]
        for _ in range(_DESCENT_STEPS):
            self._descent_lps += 1
            prices = self._prices(forms[:count], forms[count:-1])
            point = self._side_program.least_sum(
                prices, (prices @ ratios.gains * np.sign(kinks @ z)) @ kinks
            ).point
            if point is None:
                break
            ahead = ratios.forms_at(point[: len(z)])
            if not ratios.level_of(ahead) < ratios.level_of(forms) - 1e-9:
                break
            z, forms = point[: len(z)], ahead
        return z

    def _children(self, node: CellNode, point: Floats, has_improved: bool) -> list[CellNode] | None:
        ratios, cells = self._ratios, self._root.cells
        tops, bottoms, values = self._program.mixtures(point)
        errors = ratios.weights * (tops / bottoms - values)
        preference = None if self.tables is None else self.tables.preference(node.cell)
        prices = self._prices(tops, bottoms) @ ratios.gains
        split = cells.split(node.cell, point[: self._program.cell_width], prices, preference)
        index = int(errors.argmax())
        # One ratio alone needs no box: the cutoff is an end of its range, where the relaxation is exact.
        if split.cells and (ratios.is_one_ratio or split.mended > _CELLS_FIRST * errors[index]):
            return [CellNode(node.bound, cell, node.box, node.depth + 1) for cell in split.cells]
        if ratios.is_one_ratio or not errors[index] > 0:
            return [node] if has_improved else self._split_blindly(node)
        (least_bottom, most_bottom), (least, most) = node.box[:, :, index]
        if (most_bottom - least_bottom) * values[index] > _RATIOS_FIRST * (most - least) * bottoms[index]:
            return _halves(node, 0, index, 0.5 * (bottoms[index] + math.sqrt(least_bottom * most_bottom)))
        at = 0.5 * tops[index] / bottoms[index] + 0.25 * (least + most)
        children = _halves(node, 1, index, at)
        return children[::-1] if children and ratios.weights[index] < 0 else children

    def _split_blindly(self, node: CellNode) -> list[CellNode] | None:
        """An LP that failed on this box may succeed on its parts."""
        index = int((np.abs(self._ratios.weights) * (node.box[1, 1] - node.box[1, 0])).argmax())
        children = _halves(node, 1, index, node.box[1, :, index].mean())
        for child in children or ():
            child.blind_splits = node.blind_splits + 1
        return children if node.blind_splits < _BLIND_SPLITS else None


def _halves(node: CellNode, kind: int, index: int, at: float) -> list[CellNode] | None:
    if not node.box[kind, 0, index] < at < node.box[kind, 1, index]:
        return None
    left, right = node.box.copy(), node.box.copy()
    left[kind, 1, index] = right[kind, 0, index] = at
    return [CellNode(node.bound, node.cell, box, node.depth + 1) for box in (left, right)]
