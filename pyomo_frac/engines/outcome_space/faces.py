"""Minimizes an indefinite quadratic over a polytope by enumerating its sets of active constraints."""

import itertools

import numpy as np

from pyomo_frac.clock import Clock
from pyomo_frac.core.arrays import Floats, Ints

# Each cut is loosened by a random share of this, so that no vertex lies on more constraints than it needs.
_LOOSENING = 2e-11
# A stationary point this close to the polytope counts as inside, which can only lower the minimum.
_NEARLY_INSIDE = 1e-12
# A face is strictly convex if its least eigenvalue is above this.
_LEAST_CURVATURE = 1e-12
_FACES_PER_BATCH = 20_000


def _without_one(sets: Ints, count: int) -> Ints:
    """Each set without each one of its first `count` members, in turn."""
    kept = [np.delete(np.arange(sets.shape[1]), place) for place in range(count)]
    return sets[:, np.array(kept, dtype=np.int64)].reshape(len(sets) * count, sets.shape[1] - 1)


def _keys(sets: Ints) -> np.ndarray:
    """One sortable value for each set."""
    padded = np.zeros((len(sets), sets.shape[1] + 1), dtype=np.int32)
    padded[:, 1:] = sets
    return padded.view(f"V{padded.itemsize * padded.shape[1]}").ravel()


class Faces:
    """`y @ hessian @ y / 2 + slope @ y` on a box of about unit size, from which cuts take pieces.

    A minimum is a vertex, or the stationary point of a face on which the function is strictly convex. All
    such points are kept, so a new cut only calls for the sets of constraints that include it. Of those,
    only the ones that meet at a vertex are tried, which is why the vertices are kept up to date.
    """

    def __init__(self, hessian: Floats, slope: Floats, lower: Floats, upper: Floats, clock: Clock) -> None:
        """The diagonal of `hessian` must be zero, so that no face of the box itself is strictly convex."""
        self._hessian, self._slope, self._clock = hessian, slope, clock
        size = len(lower)
        self._normals, self._limits = np.vstack([np.eye(size), -np.eye(size)]), np.append(lower, -upper)
        at_upper = np.array(list(itertools.product((False, True), repeat=size)))
        self._vertices = np.where(at_upper, upper, lower)
        #: The constraints that meet at each vertex, in rising order.
        self._active: Ints = np.sort(np.arange(size) + size * at_upper, axis=1)
        self._stationary = np.zeros((0, size))
        self._random = np.random.default_rng(0)

    def __len__(self) -> int:
        return len(self._vertices)

    @property
    def bytes_needed(self) -> int:
        """About what the next cut takes: a set of constraints for each edge of each vertex."""
        return 2 * self._active.nbytes * self._active.shape[1]

    def minimum(self) -> tuple[Floats, float]:
        points = np.vstack([self._vertices, self._stationary])
        values = ((0.5 * points @ self._hessian + self._slope) * points).sum(1)
        return points[values.argmin()], float(values.min())

    def cut(self, normal: Floats, limit: float) -> bool:
        """Add `normal @ y >= limit`. False, with nothing changed, if that removes no vertex or all."""
        normal, limit = normal / np.abs(normal).max(), limit / np.abs(normal).max()
        limit -= _LOOSENING * self._random.uniform(0.5, 1) * max(abs(limit), 1e-2)
        slacks = self._vertices @ normal - limit
        kept = slacks >= 0
        if kept.all() or not kept.any():
            return False
        vertices, edges = self._crossings(slacks)
        active = np.column_stack([edges, np.full(len(edges), len(self._limits))])
        self._normals, self._limits = np.vstack([self._normals, normal]), np.append(self._limits, limit)
        self._vertices = np.vstack([self._vertices[kept], vertices])
        self._active = np.vstack([self._active[kept], active])
        self._stationary = self._stationary[self._stationary @ normal >= limit - _NEARLY_INSIDE]
        self._enumerate(active, vertices)
        return True

    def _crossings(self, slacks: Floats) -> tuple[Floats, Ints]:
        """Where edges cross a cut, and the constraints of those edges."""
        size = self._active.shape[1]
        edges = _without_one(self._active, size)
        # Each edge is listed once by either end, so sorting pairs the ends up.
        ends = np.argsort(_keys(edges)).reshape(-1, 2)
        ends = ends[(slacks[ends // size] < 0).sum(1) == 1]
        one, other = ends.T // size
        share = (slacks[one] / (slacks[one] - slacks[other]))[:, None]
        return (1 - share) * self._vertices[one] + share * self._vertices[other], edges[ends[:, 0]]

    def _enumerate(self, sets: Ints, points: Floats) -> None:
        """Go from the vertices on the newest cut to its edges and so on, while the faces stay convex."""
        for dimension in range(1, sets.shape[1]):
            count = sets.shape[1] - 1
            sets = _without_one(sets, count)
            _, first, facets = np.unique(_keys(sets), return_index=True, return_counts=True)
            # All the facets of a convex face are convex, and it has more of them than dimensions.
            first = first[facets > dimension]
            if len(first) == 0:
                return
            sets, points = sets[first], points[first // count]
            parts = [slice(k, k + _FACES_PER_BATCH) for k in range(0, len(sets), _FACES_PER_BATCH)]
            convex = np.concatenate([self._examine(sets[part], points[part]) for part in parts])
            sets, points = sets[convex], points[convex]

    def _examine(self, sets: Ints, points: Floats) -> np.ndarray:
        """Keep the minima inside faces, given a point of each. Returns which faces are strictly convex."""
        self._clock.check()
        spans = np.linalg.qr(self._normals[sets].swapaxes(1, 2), mode="complete")[0][:, :, sets.shape[1] :]
        curvatures, turns = np.linalg.eigh(spans.swapaxes(1, 2) @ self._hessian @ spans)
        convex = curvatures[:, 0] > _LEAST_CURVATURE
        axes, points = spans[convex] @ turns[convex], points[convex]
        steps = np.einsum("fij,fi->fj", axes, points @ self._hessian + self._slope) / curvatures[convex]
        minima = points - np.einsum("fij,fj->fi", axes, steps)
        inside = (minima @ self._normals.T >= self._limits - _NEARLY_INSIDE).all(1)
        self._stationary = np.vstack([self._stationary, minima[inside]])
        return convex
