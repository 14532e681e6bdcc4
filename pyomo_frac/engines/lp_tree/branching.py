"""Measures where a relaxation is wrong, and chooses where to split a box."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.layout import compact
from pyomo_frac.core.terms import Absolute, Floor, Ratio
from pyomo_frac.core.tolerances import HORIZON, INTEGRALITY, LP
from pyomo_frac.relaxation.linear import Relaxation
from pyomo_frac.subsolvers.lp.program import Solution


class Split(NamedTuple):
    """Two children: `column <= left_upper` and `column >= right_lower`."""

    column: int
    left_upper: float
    right_lower: float
    #: The value in the relaxation.
    at: float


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
    #: The splits above it that no error in an LP point asked for.
    blind_splits: int = 0


class Brancher:
    def __init__(self, relaxation: Relaxation) -> None:
        self._relaxation, problem = relaxation, relaxation.problem
        layout = relaxation.layout
        self._integers = np.flatnonzero(problem.integer)
        self._rows = np.flatnonzero(problem.nonlinear_rows)
        self._row_sizes = compact(abs(problem.rows[self._rows]).T.tocsr()) if len(self._rows) else None
        self._layer_sizes = [abs(layer.matrix).T for layer in layout.layers]
        #: The columns of each term, and those among them that shape its envelope.
        self.columns: dict[int, Ints] = {}
        self.shaping: dict[int, Ints] = {}
        self.nonconvex, self.piecewise = np.zeros((2, layout.width), dtype=bool)
        for batch in layout.batches:
            positions = list(batch.function.branching(len(batch.inputs)))
            self.nonconvex[batch.outputs] = relaxation.enforced_sides.nonconvex(batch)
            self.piecewise[batch.outputs] = isinstance(batch.function, Absolute)
            self.columns.update(zip(batch.outputs.tolist(), batch.columns.T, strict=True))
            self.shaping.update(zip(batch.outputs.tolist(), batch.columns[positions].T, strict=True))
        self.in_terms = np.zeros(layout.width, dtype=bool)
        for term in problem.terms if len(self._integers) else ():
            for argument in term.arguments:
                self.in_terms[argument.columns] = True
        #: The width against which each range is judged.
        self.widths = relaxation.scales
        #: Pseudocosts, down and up: the sums of the gains in the bound per unit of rounding, and counts.
        self._gains, self._trials = np.zeros((2, 2, problem.size))

    def measure_against(self, box: Box) -> None:
        """Judge the width of a range by its share of that in `box`."""
        widths = box.upper - box.lower
        self.widths = np.where(np.isfinite(widths) & (widths > 0), widths, self._relaxation.scales)

    def errors(self, solution: Solution, z: Floats, true: Floats) -> tuple[Floats, Floats]:
        """For each term, its error in the LP point `z`, and an estimate of the objective's slope in it."""
        relaxation, width = self._relaxation, self._relaxation.problem.width
        weights, errors = np.abs(relaxation.cost), np.zeros(len(z))
        if self._row_sizes is not None:
            # A violated row matters even if its multiplier is zero.
            violated = ~(relaxation.evaluator.row_excess(true)[self._rows] <= 0)
            scale = max(float(weights @ relaxation.scales), abs(solution.value)) or 1.0
            prices = violated * 1e-2 * scale / (self._row_sizes.T @ relaxation.scales[:width])
            if solution.duals is not None:
                prices = np.maximum(prices, np.abs(solution.duals[self._rows]))
            weights[:width] += self._row_sizes @ prices
        layers, enforced_sides = relaxation.layout.layers, relaxation.enforced_sides
        if len(layers) > 1:
            true = np.where(np.isnan(true), z, true)
        for layer, sizes in zip(reversed(layers), reversed(self._layer_sizes), strict=True):
            for batch in layer.batches:
                outputs = batch.outputs
                miss = batch.function.value(z[batch.inputs]) - z[outputs]
                miss = np.maximum(miss * enforced_sides.down[outputs], -miss * enforced_sides.up[outputs])
                undefined = ~np.isfinite(miss)
                miss[undefined] = (relaxation.scales[outputs] * enforced_sides.on(0)[outputs])[undefined]
                errors[outputs] = miss
                if layer is not layers[0]:
                    slopes = np.abs(batch.function.gradient(true[batch.inputs]))
                    usual = relaxation.scales[outputs] / relaxation.scales[batch.inputs]
                    slopes = np.where(np.isfinite(slopes), slopes, usual)
                    np.add.at(weights, batch.inputs, slopes * weights[outputs])
            if layer is not layers[0]:
                weights[layer.support] += sizes @ weights[layer.arguments]
        return errors, weights + 1e-9 * (weights @ relaxation.scales or 1.0) / relaxation.scales

    def fractional(self, z: Floats) -> Ints:
        values = z[self._integers]
        return self._integers[np.abs(values - np.round(values)) > INTEGRALITY]

    def learn(self, split: Split, up: bool, gain: float) -> None:
        """Note how much a branch on an integer raised the bound."""
        distance = split.right_lower - split.at if up else split.at - split.left_upper
        if split.left_upper < split.right_lower and distance > 1e-3 and split.column < self._gains.shape[1]:
            self._gains[int(up), split.column] += max(gain, 0.0) / distance
            self._trials[int(up), split.column] += 1

    def on_integer(self, z: Floats, candidates: Ints) -> Split:
        """The candidate with the best product of expected gains."""
        trials = self._trials[:, candidates]
        average = (self._gains.sum() + 1e-300) / max(self._trials.sum(), 1.0)
        gains = np.where(trials > 0, self._gains[:, candidates] / trials / average, 1.0)
        share = z[candidates] % 1
        scores = np.maximum(gains[0] * share, 1e-4) * np.maximum(gains[1] * (1 - share), 1e-4)
        column = int(candidates[scores.argmax()])
        return Split(column, math.floor(z[column]), math.floor(z[column]) + 1, z[column])

    def on_terms(self, z: Floats, errors: Floats) -> Split | None:
        """Split a range of the term with the largest error that still has one to split."""
        for output in np.argsort(-errors)[: np.count_nonzero(errors > 0)].tolist():
            if (split := self.on_columns(z, self.shaping[output], output)) is not None:
                return split
        return None

    def on_columns(self, z: Floats, columns: Ints, output: int | None = None) -> Split | None:
        """Split the relatively widest of `columns`, which belong to the term `output` if it is given."""
        box, problem = self._relaxation.box, self._relaxation.problem
        lower, upper, scales = box.lower[columns], box.upper[columns], self._relaxation.scales[columns]
        nearest = np.abs(np.clip(0.0, lower, upper))
        shares = np.minimum((upper - lower) / self.widths[columns], 1.0)
        shares[(upper - lower <= LP * (nearest + 1e-2 * scales)) | (nearest > HORIZON * scales)] = 0.0
        shares[upper == lower] = 0.0
        function = None if output is None else problem.term_at(output).function
        if isinstance(function, Floor):
            # No point is taken within the margin of a jump, so cutting that finds none.
            shares[upper - lower <= 2 * function.margin(upper)] = 0.0
        if not shares.any():
            return None
        best = int(shares.argmax())
        column, least, most = int(columns[best]), float(lower[best]), float(upper[best])
        at = min(max(float(z[column]), least), most)
        is_denominator = type(function) is Ratio and best == 0
        if least < 0 < most and (is_denominator or most - least == math.inf):
            cut = 0.0
        elif self._relaxation.program.is_careful and 0 < 1e4 * nearest[best] < most - least < math.inf:
            cut = math.copysign(math.sqrt(nearest[best] * (most - least)), most)
        elif most - least > 1e4 * (step := max(scales[best], nearest[best])):
            # Wide ranges are cut by orders of magnitude.
            start = min(max(0.0, least), most)
            growth = 4 if step < 1e3 * scales[best] else 100
            reach = min(max(2 * abs(at - start), growth * step), 1e3 * step)
            cut = start + (reach if most - start >= start - least else -reach)
        elif is_denominator and at == least == 0:
            cut = most / 10
        else:
            cut = function.split(least, most, at) if function else 0.5 * (least + most)
        is_integer = column < problem.size and problem.integer[column]
        if is_integer or (column == output and isinstance(function, Floor)):
            cut = min(math.floor(cut), float(np.ceil(most)) - 1)
            return Split(column, cut, cut + 1, at)
        return Split(column, cut, cut, at)

    def on_open_range(self, z: Floats) -> Split | None:
        """Split the infinite range of a term that starts nearest to zero, that of a nonconvex one first."""
        box, scales = self._relaxation.box, self._relaxation.scales
        is_enforced = self._relaxation.enforced_sides.on(0)
        options = [
            (not self.nonconvex[output], abs(z[column]) / scales[column], column)
            for output, shaping in self.shaping.items()
            for column in shaping.tolist()
            if is_enforced[output] and box.upper[column] - box.lower[column] == math.inf
        ]
        return self.on_columns(z, np.array([min(options)[-1]])) if options else None

    def as_last_resort(self, z: Floats, true: Floats) -> Split | None:
        """A split for a node that stays open although its LP point shows no error, or is missing."""
        if (split := self.on_columns(z, self._integers)) is not None:
            return split
        undefined = [output for output in self.shaping if np.isnan(true[output])]
        for output in undefined:
            if (split := self.on_columns(z, self.shaping[output][:1], output)) is not None:
                return split
        outputs = np.flatnonzero(self.nonconvex).tolist()
        if undefined or not outputs or self._relaxation.is_empty:
            return None
        return self.on_columns(z, np.concatenate([self.shaping[output] for output in outputs]))
