"""The interface of a nonlinear function, and the shared behaviour of those with one argument."""

from __future__ import annotations

import enum
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Bounds, Floats, Sparse


class Curvature(enum.IntEnum):
    """The sign by which a function must be multiplied to be convex on its domain."""

    concave = -1
    neither = 0
    convex = 1


class Domain(enum.Enum):
    """The values that the last argument of a function may take."""

    everywhere = enum.auto()
    nonnegative = enum.auto()
    positive = enum.auto()
    nonzero = enum.auto()


class Cuts(NamedTuple):
    """Rows `sum(coefficients[r, :, k] * (*arguments, value)) <= limits[r, k]` for each term k.

    A row with an entry that is not finite says nothing.
    """

    coefficients: Floats
    limits: Floats
    #: For each row, 1 if it bounds the value from below, -1 if from above, and 0 if that varies.
    sides: tuple[int, ...]


def lines(slopes: Floats, intercepts: Floats, side: int) -> Cuts:
    """The rows `side * value >= side * (slopes @ arguments + intercepts)`; `slopes` is (rows, arity, k)."""
    own = np.full((slopes.shape[0], 1, slopes.shape[2]), -1.0)
    return Cuts(side * np.concatenate([slopes, own], axis=1), -side * intercepts, (side,) * len(slopes))


def multiply(a_lower: Floats, a_upper: Floats, b_lower: Floats, b_upper: Floats) -> Bounds:
    """The interval product, in which zero times infinity is zero."""
    corners = np.array([a_lower * b_lower, a_lower * b_upper, a_upper * b_lower, a_upper * b_upper])
    corners[np.isnan(corners)] = 0.0
    return corners.min(0), corners.max(0)


def invert(lower: Floats, upper: Floats) -> Bounds:
    """The interval of 1/x over the nonzero points of an interval."""
    positive, negative = lower >= 0, upper <= 0
    return (
        np.where(positive | (upper < 0), 1 / upper, -np.inf),
        np.where((negative & ~positive) | (lower > 0), 1 / lower, np.inf),
    )


def finite_range(lower: Floats, upper: Floats) -> Bounds:
    """A finite part of an interval, in which to place first tangents."""
    left = np.where(np.isfinite(lower), lower, np.minimum(upper, 0.0) - 1.0)
    return left, np.where(np.isfinite(upper), upper, left + 2 * np.maximum(1.0, np.abs(left)))


class Function:
    """A nonlinear function, applied to k terms at once: arguments and their bounds are (arity, k) arrays.

    Terms whose functions compare equal are handled together. Callers silence floating-point warnings.
    """

    #: Whether the second derivatives are zero wherever they exist.
    is_piecewise_linear: ClassVar[bool] = False

    @property
    def curvature(self) -> Curvature:
        return Curvature.neither

    @property
    def domain(self) -> Domain:
        return Domain.everywhere

    @property
    def restricts(self) -> bool:
        """Whether the domain excludes some arguments, so that even an unused term is a constraint."""
        return self.domain is not Domain.everywhere

    def value(self, arguments: Floats) -> Floats:
        """The function, or NaN outside its domain."""
        raise NotImplementedError

    def gradient(self, arguments: Floats) -> Floats:
        raise NotImplementedError

    def hessian(self, arguments: Floats) -> Floats:
        """The second derivatives, as an (arity, arity, k) array."""
        if not self.is_piecewise_linear:
            raise NotImplementedError
        return np.zeros((len(arguments), *arguments.shape))

    def interval(self, lower: Floats, upper: Floats) -> Bounds:
        """Bounds on the value over a box."""
        raise NotImplementedError

    def slopes(self, lower: Floats, upper: Floats) -> Bounds:
        """Bounds on the gradient over a box."""
        return np.full_like(lower, -np.inf), np.full_like(lower, np.inf)

    def narrow(self, lower: Floats, upper: Floats, value_lower: Floats, value_upper: Floats) -> Bounds:
        """Bounds on the arguments that follow from the domain and from bounds on the value."""
        return lower, upper

    def envelope(self, lower: Floats, upper: Floats, value_lower: Floats, value_upper: Floats) -> Cuts:
        """A fixed number of rows that hold on a box and become exact as it shrinks."""
        return Cuts(np.zeros((0, len(lower) + 1, lower.shape[1])), np.zeros((0, lower.shape[1])), ())

    def tangents(self, arguments: Floats, lower: Floats, upper: Floats, side: int) -> Cuts | None:
        """Rows that bound the value from below (side 1) or above (-1), tightest at `arguments`."""
        if side != self.curvature:
            return None
        slopes = self.gradient(arguments)
        return lines(slopes[None], (self.value(arguments) - (slopes * arguments).sum(0))[None], side)

    def first_tangents(self, lower: Floats, upper: Floats) -> list[Floats]:
        """Arguments at which to add tangents before any LP is solved."""
        return []

    def branching(self, arity: int) -> Sequence[int]:
        """The positions in (*arguments, value) whose ranges shape the envelope."""
        return range(arity)

    def split(self, lower: float, upper: float, at: float) -> float:
        """Where to cut a finite range in which the relaxation chose `at`."""
        return 0.5 * at + 0.25 * (lower + upper)

    def natural_size(self, scales: Floats) -> Floats:
        """The natural size of the value, given those of the arguments."""
        return np.abs(self.value(scales))

    def express(self, arguments: Sequence[Any], library: Any) -> Any:
        """The formula in a modelling language whose `library` names its functions as `math` does."""
        raise NotImplementedError


def express_affine(matrix: Floats | Sparse, offsets: Floats, arguments: Sequence[Any]) -> list[Any]:
    """`matrix @ arguments + offsets` in a modelling language."""
    entries, rows = sparse.coo_array(matrix), [[offset] for offset in offsets.ravel().tolist()]
    for row, column, factor in zip(entries.row, entries.col, entries.data.tolist(), strict=True):
        rows[row].append(factor * arguments[column])
    return [sum(summands, offset) for offset, *summands in rows]


class Elementary(Function):
    """A function of one argument that NumPy and `math` both have."""

    ufunc: ClassVar[np.ufunc]

    def value(self, arguments: Floats) -> Floats:
        return self.ufunc(arguments[0])

    def express(self, arguments: Sequence[Any], library: Any) -> Any:
        # NumPy's arcsin is asin in `math`.
        return getattr(library, self.ufunc.__name__.replace("arc", "a"))(arguments[0])


class LocallyCut(Function):
    """A nonconvex function with tangents, which hold only in the range of the first argument at the time."""


class Univariate(Function):
    """A convex or concave function of one argument that is monotone on each side of zero."""

    @property
    def start(self) -> float:
        """The left end of the domain."""
        return 0.0 if self.restricts else -np.inf

    def _ends(self, lower: Floats, upper: Floats) -> Bounds:
        # Adding zero turns -0.0, whose reciprocal is negative, into 0.0.
        return np.maximum(lower, self.start) + 0.0, np.maximum(upper, self.start) + 0.0

    def interval(self, lower: Floats, upper: Floats) -> Bounds:
        lower, upper = self._ends(lower, upper)
        values = np.array([self.value(at) for at in (lower, upper, np.clip(0.0, lower, upper))])
        return values.min(0), values.max(0)

    def slopes(self, lower: Floats, upper: Floats) -> Bounds:
        left, right = (self.gradient(at) for at in self._ends(lower, upper))
        return np.minimum(left, right), np.maximum(left, right)

    def envelope(self, lower: Floats, upper: Floats, value_lower: Floats, value_upper: Floats) -> Cuts:
        lower, upper = self._ends(lower, upper)
        left, right = self.value(lower), self.value(upper)
        slope = np.where(upper > lower, (right - left) / (upper - lower), 0.0)[0]
        # Towards an open end the secant turns into a line with the limiting slope.
        slope = np.where(np.isinf(upper[0]), self.gradient(upper)[0], slope)
        slope = np.where(np.isinf(lower[0]), self.gradient(lower)[0], slope)
        through = np.array([left - slope * lower[0], right - slope * upper[0]]) * self.curvature
        through[np.isinf([lower[0], upper[0]])] = np.nan
        intercept = np.fmax(through[0], through[1]) * self.curvature
        return lines(slope[None, None], intercept[None], -self.curvature)

    def tangents(self, arguments: Floats, lower: Floats, upper: Floats, side: int) -> Cuts | None:
        if self.restricts:
            # The slope is infinite at the edge of the domain, so step inside.
            reach = np.where(np.isfinite(upper), upper - self.start, 1.0)
            arguments = np.where(arguments > self.start, arguments, self.start + 1e-6 * reach)
        return super().tangents(arguments, lower, upper, side)

    def first_tangents(self, lower: Floats, upper: Floats) -> list[Floats]:
        left, right = finite_range(*self._ends(lower, upper))
        return [left, 0.5 * (left + right), right]
