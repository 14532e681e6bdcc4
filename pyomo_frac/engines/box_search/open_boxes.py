"""The open boxes, in arrays of a size that suits the cache, and the sweep that works on one array."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.engines.box_search.bounding import BoxBounder
from pyomo_frac.engines.box_search.first_box import FirstBox
from pyomo_frac.engines.box_search.lagrangian import lagrangian
from pyomo_frac.engines.box_search.points import Sampler
from pyomo_frac.engines.box_search.splitting import Boxes, Splitter
from pyomo_frac.engines.box_search.trace import BoxTrace
from pyomo_frac.run.state import Run
from pyomo_frac.search.open_nodes import OpenNodes

# A sweep takes as many boxes as fill this many array entries, within these limits.
_SWEEP_ENTRIES, _FEWEST_BOXES, _MOST_BOXES = 60_000, 48, 4096
# An array call costs as much as this many arithmetic steps. Boxes are cut further until they outweigh that.
_STEPS_PER_CALL = 60
# Once the open boxes take this share of the memory limit, or this many bytes, the search goes depth first.
_BEST_FIRST_SHARE, _BEST_FIRST_BYTES = 0.25, 1e8
# A depth-first dive holds about this many arrays.
_DIVE_ARRAYS = 100
_MOST_SINGLE_POINTS = 20


class Sweeper:
    """Bounds, shrinks and cuts arrays of boxes."""

    def __init__(self, first: FirstBox, run: Run) -> None:
        problem = first.problem
        self._problem, self._run, self.size = problem, run, problem.size
        self._bounder, self._sampler = BoxBounder(problem, first.least_arguments), Sampler(problem, run)
        self._splitter = Splitter(first.box, evaluator_of(problem).scales, problem.integer)
        affordable = int(min(1e6 * run.settings.memory_limit / (_DIVE_ARRAYS * 16 * self.size), _MOST_BOXES))
        self.capacity = max(min(_SWEEP_ENTRIES // self._bounder.entries, affordable), _FEWEST_BOXES)
        self._enough = min(_STEPS_PER_CALL * self._bounder.calls // self._bounder.work, self.capacity // 2)
        self._fitted_value = math.inf
        #: How many boxes were bounded so far.
        self.boxes = 0
        #: The sweeps that left open a box at a pole or an open end.
        self.singular_sweeps = 0
        self.trace = BoxTrace(run) if run.settings.method == "box_search" else None

    def sweep(self, boxes: Boxes) -> tuple[Boxes, Boxes]:
        """The parts of the boxes that stay open, lowest bound first, and those that cannot be cut."""
        run = self._run
        if run.value < self._fitted_value - 0.01 * run.tolerance and (best := run.point) is not None:
            self._fitted_value = run.value
            self._bounder.use(lagrangian(self._problem, best))
        found = self._bounder.bound(boxes.lower, boxes.upper, run.cutoff)
        bounds = np.fmax(found.bounds, boxes.bounds, out=found.bounds)
        self.boxes += len(boxes)
        run.resources.array_work += len(boxes) * self._bounder.work + _STEPS_PER_CALL * self._bounder.calls
        if bounds.min() < run.cutoff:
            self._sampler.sample(found)
        order = np.flatnonzero(bounds < run.cutoff)
        order = order[bounds[order].argsort()]
        left = Boxes(found.lower, found.upper, bounds)[order]
        if self.trace is not None:
            self.trace.note(boxes)
        if len(left) == 0:
            return left, left
        if not (found.maxima[order] - left.bounds).max() + (left.upper - left.lower).max() < np.inf:
            self.singular_sweeps += 1
        scores, stuck = self._splitter.scores(left, found.error_shares.take(order, 1), run.cutoff), left[:0]
        if not (can_be_cut := scores.max(0) > 0).all():
            stuck = self._unresolved(left[np.flatnonzero(~can_be_cut)])
            left, scores = left[np.flatnonzero(can_be_cut)], scores[:, can_be_cut]
        times = max(1, int(math.log2(1 + self._enough / max(len(left), 1))))
        return self._splitter.halves(left, scores, times) if len(left) else left, stuck

    def _unresolved(self, boxes: Boxes) -> Boxes:
        """Bound again the boxes that have shrunk to points, offer those, and return the ones still open."""
        run = self._run
        bounds = np.fmax(boxes.bounds, self._bounder.bound(boxes.lower, boxes.upper, math.inf).bounds)
        for place in bounds.argsort()[:_MOST_SINGLE_POINTS]:
            if bounds[place] < run.cutoff and np.isfinite(boxes.lower[:, place]).all():
                self._sampler.offer(boxes.lower[:, place])
        return Boxes(boxes.lower, boxes.upper, bounds)[np.flatnonzero(bounds < run.cutoff)]


class OpenBoxes(OpenNodes[Boxes]):
    """Each node is an array of boxes. The lowest bounds come first, until memory calls for diving."""

    newest_first = True

    def __init__(self, sweeper: Sweeper, run: Run, arrays: Iterable[Boxes]) -> None:
        self._sweeper = sweeper
        super().__init__(run, arrays)

    def bytes_of(self, node: Boxes) -> int:
        return len(node) * (16 * self._sweeper.size + 8)

    def details(self) -> dict[str, Any]:
        count = sum(len(entry[-1]) for entry in self._heap) + sum(map(len, self._dive))
        pictures = {} if self._sweeper.trace is None else self._sweeper.trace.details()
        return {"open_nodes": count, "examined": self._sweeper.boxes, **pictures}

    def _gathered(self) -> Boxes:
        """Enough boxes for a sweep, without those that the cutoff has reached."""
        run, parts = self._run, [self.take()]
        while len(self) and 2 * sum(map(len, parts)) < self._sweeper.capacity:
            parts.append(self.take())
        boxes = Boxes.joined(parts)
        return boxes if boxes.bounds.max() < run.cutoff else boxes[np.flatnonzero(boxes.bounds < run.cutoff)]

    def step(self) -> Iterator[None]:
        run, capacity, boxes = self._run, self._sweeper.capacity, self._gathered()
        try:
            if len(boxes) == 0:
                return
            run.count_node()
            self.processed += 1
            parts, stuck = self._sweeper.sweep(boxes)
        except BaseException:
            self.add([boxes])
            raise
        finally:
            self._note_cutoff()
        if len(stuck):
            self.give_up([stuck])
        arrays = [parts[first : first + capacity] for first in range(0, len(parts), capacity)]
        room = min(_BEST_FIRST_BYTES, _BEST_FIRST_SHARE * 1e6 * run.settings.memory_limit)
        if self.bytes_held < room:
            self.add(arrays)
        else:
            self.add(reversed(arrays), as_dive=True)
        self.check_memory()
        yield from ()
