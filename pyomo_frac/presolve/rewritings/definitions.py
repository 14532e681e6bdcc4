"""Substitutes variables that only name an expression: `t == f(x)`, or `t >= f(x)` with t minimized."""

import math

import numpy as np

from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.evaluation import evaluator_of
from pyomo_frac.core.problem import Affine, Problem, Reduction
from pyomo_frac.core.terms import Floor, Maximum, Product, Ratio
from pyomo_frac.core.tolerances import NOISE
from pyomo_frac.presolve.ranges import Ranges, nonzero_range
from pyomo_frac.run.state import Run


def substitute_definitions(problem: Problem, run: Run) -> Reduction | None:
    """One round of substitutions that do not interfere with one another, or None if there is none."""
    if not problem.nonlinear_rows.any():
        return None
    finder = _Finder(problem, run)
    finder.equalities()
    finder.epigraphs()
    return _substituted(problem, finder.editor)


def substitute_equalities(problem: Problem, run: Run) -> Reduction | None:
    """Likewise for equalities alone, also where the variable is a factor or a numerator."""
    finder = _Finder(problem, run)
    finder.equalities()
    finder.factors()
    return _substituted(problem, finder.editor)


def substitute_all_names(problem: Problem, run: Run) -> Reduction | None:
    """Likewise, but also where that fills in rows and arguments, since fewer variables count for more."""
    if not (problem.row_lower == problem.row_upper).any():
        return None
    finder = _Finder(problem, run)
    finder.names()
    return _substituted(problem, finder.editor)


def substitute_sums_of_binaries(problem: Problem, run: Run) -> Reduction | None:
    """Leaves a nonlinear model with binaries alone, if each other variable only names a sum of them."""
    is_other = ~problem.free_binaries
    if not problem.terms or not 0 < is_other.sum() <= (problem.row_lower == problem.row_upper).sum():
        return None
    if is_other.all() or problem.terms_of(Floor):
        return None
    finder = _Finder(problem, run)
    finder.sums_of_binaries()
    return _substituted(problem, finder.editor) if len(finder.editor.replaced) == is_other.sum() else None


def _substituted(problem: Problem, editor: ProblemEditor) -> Reduction | None:
    if not editor.replaced:
        return None
    gone = sorted(editor.replaced)
    reduced, forms, places = editor.finish([Affine.of_column(column) for column in gone])
    kept = np.flatnonzero(places[: problem.size] >= 0)

    def restore(x: Floats) -> Floats:
        full, lifted = np.empty(problem.size), evaluator_of(reduced).lift(x)
        full[kept], full[gone] = x, [form.at(lifted) for form in forms]
        return full

    return Reduction(reduced, restore, lambda x: x[kept])


class _Finder:
    def __init__(self, problem: Problem, run: Run) -> None:
        self._problem, self._run, self._ranges = problem, run, Ranges(problem, run)
        self.editor = ProblemEditor(problem)
        self._by_column = problem.rows.tocsc()
        self._uses = np.diff(self._by_column.indptr)
        self._cost = problem.objective.dense(problem.width)
        in_terms = np.zeros(problem.width, dtype=bool)
        in_terms[
            np.concatenate([np.zeros(0, int), *(a.columns for t in problem.terms for a in t.arguments)])
        ] = True
        self._in_terms = in_terms
        #: Rows that hold a substituted variable. They change, so they wait for the next round.
        self._touched = np.zeros(problem.rows.shape[0], dtype=bool)

    def _rows_of(self, variable: int) -> tuple[Ints, Floats]:
        start, end = self._by_column.indptr[variable : variable + 2]
        return self._by_column.indices[start:end], self._by_column.data[start:end]

    def _solved_for(self, variable: int, row: int, side: float, factor: float) -> Affine:
        """`factor` times the value of `variable` at which the row equals `side`."""
        start, end = self._problem.rows.indptr[row : row + 2]
        columns, values = self._problem.rows.indices[start:end], self._problem.rows.data[start:end]
        others = columns != variable
        factor /= values[~others][0]
        return Affine(columns[others].astype(np.int64), -factor * values[others], float(factor * side))

    def _depends_on(self, form: Affine, variable: int) -> bool:
        pending, seen = form.columns.tolist(), set()
        while pending:
            column = pending.pop()
            if column == variable:
                return True
            if column not in seen:
                seen.add(column)
                if column in self.editor.replaced:
                    pending += self.editor.replaced[column].columns.tolist()
                elif column in self.editor.terms:
                    for argument in self.editor.terms[column].arguments:
                        pending += argument.columns.tolist()
        return False

    def _substitute(self, variable: int, form: Affine, rows: list[int], lower: float, upper: float) -> None:
        self.editor.replaced[variable] = form
        self.editor.dropped_rows.update(rows)
        self._touched[self._rows_of(variable)[0]] = True
        if lower > -math.inf or upper < math.inf:
            self.editor.add_row(form, lower, upper)

    def _holds_without(self, variable: int, form: Affine) -> bool:
        """Whether `form >= 0` can be shown by an argument that does not rest on the bounds of `variable`."""
        ranges = self._ranges
        if ranges.by_intervals(form) >= -10 * NOISE * ranges.scale_of(form):
            return True
        is_isolated = (
            not self._in_terms[variable] and self._problem.nonlinear_rows[self._rows_of(variable)[0]].all()
        )
        return bool(is_isolated) and ranges.ratio_is_nonnegative(form)

    def _open_ends(self, variable: int, form: Affine) -> tuple[float, float]:
        """The bounds of a variable, without those that its definition meets anyway."""
        lower, upper = self._problem.lower[variable], self._problem.upper[variable]
        if lower > -math.inf and self._holds_without(variable, form.scaled(1, -lower)):
            lower = -math.inf
        if upper < math.inf and self._holds_without(variable, form.scaled(-1, upper)):
            upper = math.inf
        return lower, upper

    def equalities(self) -> None:
        problem = self._problem
        for row in np.flatnonzero(problem.row_lower == problem.row_upper).tolist():
            if self._touched[row]:
                continue
            self._run.clock.check()
            columns = problem.row(row).columns
            variables = columns[columns < problem.size]
            variables = variables[~problem.integer[variables]]
            only_here = (self._uses[variables] == 1) & ~self._in_terms[variables]
            if not problem.nonlinear_rows[row]:
                # In a linear row, only a free name for a part of the objective is worth removing.
                is_free = (problem.lower[variables] == -math.inf) & (problem.upper[variables] == math.inf)
                variables = variables[only_here & is_free & (self._cost[variables] != 0)]
            elif len(variables) > 1:
                variables = variables[only_here]
                variables = variables[
                    np.argsort(np.isfinite([problem.lower, problem.upper]).sum(0)[variables], kind="stable")
                ]
            for variable in variables[:1].tolist():
                form = self._solved_for(variable, row, problem.row_upper[row], 1.0)
                if not (
                    (self._in_terms[variable] or self._uses[variable] > 1)
                    and self._depends_on(form, variable)
                ):
                    self._substitute(variable, form, [row], *self._open_ends(variable, form))

    def factors(self) -> None:
        """Solve `v * g == f` or `v / g == f` for a variable v that occurs nowhere else."""
        problem = self._problem
        arguments = np.concatenate(
            [problem.objective.columns, *(a.columns for t in problem.terms for a in t.arguments)]
        )
        is_used_once = self._uses + np.bincount(arguments, minlength=problem.width) == 1
        for column, term in problem.terms_of(Product | Ratio):
            if not (is_used_once[column] and self._uses[column]):
                continue
            row, is_product = self._rows_of(column)[0][0], isinstance(term.function, Product)
            if problem.row_lower[row] < problem.row_upper[row] or self._touched[row]:
                continue
            for own, other in (term.arguments, term.arguments[::-1])[: 1 + is_product]:
                if len(own.columns) != 1 or (variable := int(own.columns[0])) >= problem.size:
                    continue
                if (
                    is_used_once[variable]
                    and not problem.integer[variable]
                    and (ends := nonzero_range(problem, other))
                ):
                    level = self._solved_for(column, row, problem.row_upper[row], 1.0)
                    value = self.editor.add_term(
                        Ratio() if is_product else Product(), [level, other], term.origin
                    )
                    value = value.scaled(1 / own.coefficients[0], -own.constant / own.coefficients[0])
                    self._substitute(variable, value, [row], problem.lower[variable], problem.upper[variable])
                    self.editor.add_row(other, *ends)
                    self.editor.released.add(column)
                    self._touched[row] = True
                    break

    def names(self) -> None:
        """In each equality, a variable with an open end, or with bounds that the others imply."""
        problem = self._problem
        open_ends = np.isinf([problem.lower, problem.upper]).sum(0)
        for row in np.flatnonzero(problem.row_lower == problem.row_upper).tolist():
            self._run.clock.check()
            columns = problem.row(row).columns
            variables = [] if self._touched[row] else columns[columns < problem.size].tolist()
            for variable in sorted(variables, key=lambda j: (-open_ends[j], self._uses[j], -j)):
                form = self._solved_for(variable, row, problem.row_upper[row], 1.0)
                if problem.integer[variable] or self._depends_on(form, variable):
                    continue
                lower, upper = problem.lower[variable], problem.upper[variable]
                least, most = form.interval(self._ranges.box.lower, self._ranges.box.upper)
                is_bounded = math.isfinite(most - least)
                if (lower <= least and most <= upper) or (open_ends[variable] and is_bounded):
                    self._substitute(variable, form, [row], lower, upper)
                    break

    def sums_of_binaries(self) -> None:
        problem, is_other = self._problem, ~self._problem.free_binaries
        is_linear_equality = (problem.row_lower == problem.row_upper) & ~problem.nonlinear_rows
        for row in np.flatnonzero(is_linear_equality).tolist():
            columns = problem.row(row).columns
            others = columns[is_other[columns]].tolist()
            if len(others) == 1 and (variable := others[0]) not in self.editor.replaced:
                form = self._solved_for(variable, row, problem.row_upper[row], 1.0)
                if not (problem.integer[variable] and (form.numbers % 1).any()):
                    self._substitute(variable, form, [row], problem.lower[variable], problem.upper[variable])

    def epigraphs(self) -> None:
        problem = self._problem
        candidates = ((self._cost != 0) & ~self._in_terms & (self._uses > 0))[
            : problem.size
        ] & ~problem.integer
        for variable in np.flatnonzero(candidates).tolist():
            rows, values = self._rows_of(variable)
            # The objective pushes `sign * variable` down, until it meets the largest of its pieces.
            sign = 1.0 if self._cost[variable] > 0 else -1.0
            rising = sign * values > 0
            sides = np.where(rising, problem.row_lower[rows], problem.row_upper[rows])
            others = np.where(rising, problem.row_upper[rows], problem.row_lower[rows])
            holds = np.isfinite(sides)
            if self._touched[rows].any() or np.isfinite(others[holds]).any():
                continue
            curved = rows[holds & problem.nonlinear_rows[rows]]
            if len(curved) == 0:
                continue
            self._run.clock.check()
            pieces = [
                self._solved_for(variable, *pair, sign)
                for pair in zip(rows[holds], sides[holds], strict=True)
            ]
            least, most = sorted((sign * problem.lower[variable], sign * problem.upper[variable]))
            if least > -math.inf and not self._holds_without(variable, pieces[0].scaled(1, -least)):
                pieces.append(Affine.of_constant(least))
            if (
                len(pieces) == 1
                and most < math.inf
                and self._holds_without(variable, pieces[0].scaled(-1, most))
            ):
                most = math.inf
            origin = problem.term_at(problem.row(curved[0]).columns[-1]).origin
            largest = pieces[0] if len(pieces) == 1 else self.editor.add_term(Maximum(), pieces, origin)
            ends = sorted((sign * -math.inf, sign * most))
            self._substitute(variable, largest.scaled(sign), rows[holds].tolist(), *ends)
