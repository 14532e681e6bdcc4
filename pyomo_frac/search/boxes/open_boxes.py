"""The open boxes, in arrays of a size that suits the cache, and the sweep that works on one array."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterable

import numpy as np

from pyomo_frac.clock import Status, Stop
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.run.state import Run
from pyomo_frac.search.boxes.bounding import Bounder
from pyomo_frac.search.boxes.lagrangian import lagrangian
from pyomo_frac.search.boxes.points import Sampler
from pyomo_frac.search.boxes.root import Root
from pyomo_frac.search.boxes.splitting import Boxes, Splitter

# A sweep takes as many boxes as fill this many cells.
_CELLS, _FEWEST, _MOST = 60_000, 48, 4096
# An array call costs as much as this many arithmetic steps. Boxes are cut further until they outweigh that.
_CALL = 60
# Once the open boxes take this share of the memory limit, or this many bytes, the search goes depth first.
_BEST_FIRST_SHARE, _BEST_FIRST_BYTES = 0.25, 1e8
# A dive holds about this many arrays.
_DEPTH = 100
_MOST_SINGLE_POINTS = 20


class Sweeper:
    """Bounds, shrinks and cuts arrays of boxes."""

    def __init__(self, root: Root, run: Run) -> None:
        problem = root.problem
        self._problem, self._run, self.size = problem, run, problem.size
        self._bounder, self._sampler = Bounder(problem, root.floors), Sampler(problem, run)
        self._splitter = Splitter(root.box, evaluator_of(problem).scales, problem.integer)
        affordable = int(min(1e6 * run.settings.memory_limit / (_DEPTH * 16 * problem.size), _MOST))
        self.capacity = max(min(_CELLS // self._bounder.cells, affordable), _FEWEST)
        self._enough = min(_CALL * self._bounder.calls // self._bounder.work, self.capacity // 2)
        self._fitted_value = math.inf
        #: The boxes so far, and the arithmetic steps that they took.
        self.boxes = self.work = 0
        #: The sweeps that left open a box at a pole or an open end.
        self.singular_sweeps = 0
        #: Told of the boxes of each sweep.
        self.observer: Callable[[Boxes], None] | None = None

    def sweep(self, boxes: Boxes) -> tuple[Boxes, Boxes]:
        """The parts of the boxes that stay open, lowest bound first, and those that cannot be cut."""
        run = self._run
        if run.value < self._fitted_value - 0.01 * run.tolerance and (best := run.point) is not None:
            self._fitted_value = run.value
            self._bounder.use(lagrangian(self._problem, best))
        found = self._bounder.bound(boxes.lower, boxes.upper, run.cutoff)
        bounds = np.fmax(found.bounds, boxes.bounds, out=found.bounds)
        self.boxes += len(boxes)
        self.work += len(boxes) * self._bounder.work + _CALL * self._bounder.calls
        if bounds.min() < run.cutoff:
            self._sampler.sample(found)
        order = np.flatnonzero(bounds < run.cutoff)
        order = order[bounds[order].argsort()]
        left = Boxes(found.lower, found.upper, bounds)[order]
        if self.observer is not None:
            self.observer(boxes)
        if len(left) == 0:
            return left, left
        if not (found.ceilings[order] - left.bounds).max() + (left.upper - left.lower).max() < np.inf:
            self.singular_sweeps += 1
        scores, stuck = self._splitter.scores(left, found.blame.take(order, 1), run.cutoff), left[:0]
        if not (can_be_cut := scores.max(0) > 0).all():
            stuck = self._unresolved(left[np.flatnonzero(~can_be_cut)])
            left, scores = left[np.flatnonzero(can_be_cut)], scores[:, can_be_cut]
        times = max(1, int(math.log2(1 + self._enough / max(len(left), 1))))
        return self._splitter.halves(left, scores, times) if len(left) else left, stuck

    def _unresolved(self, boxes: Boxes) -> Boxes:
        """Offer boxes that are as good as points. Their bounds hold for less than they were found for."""
        run = self._run
        bounds = np.fmax(boxes.bounds, self._bounder.bound(boxes.lower, boxes.upper, math.inf).bounds)
        for place in bounds.argsort()[:_MOST_SINGLE_POINTS]:
            if bounds[place] < run.cutoff and np.isfinite(boxes.lower[:, place]).all():
                self._sampler.offer(boxes.lower[:, place])
        return Boxes(boxes.lower, boxes.upper, bounds)[np.flatnonzero(bounds < run.cutoff)]


class OpenBoxes:
    """Takes the arrays with the lowest bounds first, until memory calls for finishing each in turn."""

    def __init__(self, sweeper: Sweeper, run: Run, arrays: Iterable[Boxes]) -> None:
        self._sweeper, self._run = sweeper, run
        self._heap: list[tuple[float, int, Boxes]] = []
        self._dive: list[Boxes] = []
        self._order = itertools.count(0, -1)
        self._box_bytes = 16 * sweeper.size + 8
        #: The number of open boxes.
        self.count = 0
        #: The least cutoff under which any region was dropped.
        self.floor = math.inf
        self.stuck: list[Boxes] = []
        self.add(arrays)

    def add(self, arrays: Iterable[Boxes]) -> None:
        for boxes in arrays:
            heapq.heappush(self._heap, (boxes.bound, next(self._order), boxes))
            self.count += len(boxes)

    def give_up(self, arrays: Iterable[Boxes]) -> None:
        self.stuck = [boxes for boxes in (*self.stuck, *arrays) if boxes.bound < self._run.cutoff]
        self.floor = min(self.floor, self._run.cutoff)

    def __len__(self) -> int:
        return len(self._heap) + len(self._dive)

    def take(self) -> Boxes:
        boxes = self._dive.pop() if self._dive else heapq.heappop(self._heap)[2]
        self.count -= len(boxes)
        return boxes

    @property
    def bound(self) -> float:
        """The bound on all that was given, while no array is taken out."""
        waiting = (boxes.bound for boxes in (*self._dive, *self.stuck))
        return min(self.floor, self._heap[0][0] if self._heap else math.inf, *waiting)

    def _gathered(self) -> Boxes:
        """Enough boxes for a sweep, without those that the cutoff has reached."""
        run, parts = self._run, [self.take()]
        while len(self) and 2 * sum(map(len, parts)) < self._sweeper.capacity:
            parts.append(self.take())
        boxes = Boxes.joined(parts)
        return boxes if boxes.bounds.max() < run.cutoff else boxes[np.flatnonzero(boxes.bounds < run.cutoff)]

    def step(self) -> None:
        run, capacity, boxes = self._run, self._sweeper.capacity, self._gathered()
        try:
            if len(boxes) == 0:
                return
            run.count_node()
            parts, stuck = self._sweeper.sweep(boxes)
        except BaseException:
            self.add([boxes])
            raise
        finally:
            self.floor = min(self.floor, run.cutoff)
        if len(stuck):
            self.give_up([stuck])
        arrays = [parts[first : first + capacity] for first in range(0, len(parts), capacity)]
        if self.count * self._box_bytes < min(
            _BEST_FIRST_BYTES, _BEST_FIRST_SHARE * 1e6 * run.settings.memory_limit
        ):
            self.add(arrays)
        else:
            self._dive += arrays[::-1]
            self.count += len(parts)
        self.check_memory()

    def check_memory(self) -> None:
        limit = self._run.settings.memory_limit
        if self.count * self._box_bytes > 1e6 * limit:
            raise Stop(Status.memory_limit, f"the open boxes need more than the memory limit of {limit:g} MB")

    def explore(self, go_on: Callable[[], bool]) -> None:
        """Work while boxes are open and `go_on` says so. It is asked after each sweep."""
        while len(self):
            self.step()
            if not go_on():
                break
