"""A function of one choice becomes a table of its values, which is affine in the options: `x*x` is `x`.

A choice is one binary, one small integer, or binaries of which a row allows at most one. A variable that an
equality gives the listed value of such a choice counts as part of it.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.problem import Affine, Problem, Reduction
from pyomo_frac.core.terms import Floor
from pyomo_frac.run.state import Run

# Among values that differ by a larger factor, rounding and the LP's tolerances would lose the smaller one.
_LARGEST_VALUE_RATIO = 1e7
_MOST_OPTIONS, _MOST_INTEGER_VALUES = 100, 25


class _Choice(NamedTuple):
    variables: tuple[int, ...]
    #: Whether the variables are binaries that may all be zero.
    may_be_none: bool


def _exclusive_groups(problem: Problem) -> dict[int, list[_Choice]]:
    """For each binary, the rows that allow at most one of it and some others."""
    groups, lengths, is_binary = defaultdict(list), np.diff(problem.rows.indptr), problem.free_binaries
    for index in np.flatnonzero((lengths > 1) & (lengths <= _MOST_OPTIONS) & ~problem.nonlinear_rows):
        row = problem.row(index)
        if len(row.columns) > 1 and is_binary[row.columns].all() and np.ptp(row.coefficients) == 0:
            sides = np.array([problem.row_lower[index], problem.row_upper[index]]) / row.coefficients[0]
            if sides.max() == 1:
                for variable in row.columns.tolist():
                    groups[variable].append(_Choice(tuple(row.columns.tolist()), sides.min() < 1))
    return groups


def _named_sums(problem: Problem) -> dict[int, Affine]:
    """The variables that a linear equality sets to a sum of binaries."""
    names, is_other = {}, ~problem.free_binaries
    # A substitution changes the rounding of an argument, and at a jump the last digit decides.
    is_equality = (problem.row_lower == problem.row_upper) & (not problem.terms_of(Floor))
    for index in np.flatnonzero(is_equality & ~problem.nonlinear_rows):
        row = problem.row(index)
        if np.count_nonzero(own := is_other[row.columns]) == 1:
            rest = Affine(row.columns[~own], row.coefficients[~own], -problem.row_upper[index])
            names[int(row.columns[own][0])] = rest.scaled(-1 / row.coefficients[own][0])
    return names


class _Tables:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._names, self._groups = problem, _named_sums(problem), _exclusive_groups(problem)
        self._values: dict[tuple[int, _Choice], Floats] = {}

    def choices(self) -> dict[int, _Choice]:
        """The choice that decides each term, if there is one."""
        problem, is_binary, found = self._problem, self._problem.free_binaries, {}
        is_small = problem.integer & (problem.upper - problem.lower < _MOST_INTEGER_VALUES)
        supports = {j: {j} for j in np.flatnonzero(is_small).tolist()}
        supports |= {j: set(form.columns.tolist()) for j, form in self._names.items() if len(form.columns)}
        for column, term in enumerate(problem.terms, problem.size):
            inputs = {c for argument in term.arguments for c in argument.columns.tolist()}
            support = set().union(*map(supports.__getitem__, inputs)) if inputs <= supports.keys() else set()
            options = self._groups.get(min(support), []) if support else []
            if len(support) == 1:
                options = [_Choice(tuple(support), bool(is_binary[min(support)]))]
            if choice := next((option for option in options if support <= set(option.variables)), None):
                found[column], supports[column] = choice, support
        # New binaries slow the search down, unless they leave at most the objective's own term.
        left = set(range(problem.size, problem.width)) - found.keys()
        may_add = not left or problem.objective.columns.tolist() == list(left)
        return {column: own for column, own in found.items() if may_add or is_binary[own.variables[0]]}

    def values(self, column: int, choice: _Choice) -> Floats:
        """The value of a column for each option. If there may be none, that comes last."""
        if (column, choice) not in self._values:
            self._values[column, choice] = self._evaluate(column, choice)
        return self._values[column, choice]

    def _evaluate(self, column: int, choice: _Choice) -> Floats:
        problem, first = self._problem, choice.variables[0]
        if len(choice.variables) == 1 and not choice.may_be_none:
            options = np.arange(np.ceil(problem.lower[first]), np.floor(problem.upper[first]) + 1)[None]
        else:
            options = np.eye(len(choice.variables), len(choice.variables) + choice.may_be_none)
        if column in choice.variables:
            return options[choice.variables.index(column)]

        def of_form(form: Affine) -> Floats:
            parts = (weight * self.values(inner, choice) for inner, weight in form.items())
            return sum(parts, np.zeros(options.shape[1])) + form.constant

        if column < problem.size:
            return of_form(self._names[column])
        term = problem.term_at(column)
        return term.function.value(np.array([of_form(argument) for argument in term.arguments]))


def _is_well_scaled(values: Floats, choice: _Choice) -> bool:
    sizes = np.abs(values)
    largest = sizes[-1] if len(values) == 2 and choice.may_be_none else sizes.max(initial=0.0)
    is_finite = len(values) > 0 and np.isfinite(values).all()
    return bool(is_finite and largest <= _LARGEST_VALUE_RATIO * sizes[sizes > 0].min(initial=np.inf))


def with_tables(problem: Problem, run: Run) -> Reduction | None:
    if not (problem.terms and problem.integer.any()):
        return None
    tables, editor = _Tables(problem), ProblemEditor(problem)
    #: For each integer that gets them, its values and a new binary for each.
    indicators: dict[int, tuple[Floats, list[Affine]]] = {}
    for column, choice in tables.choices().items():
        if not _is_well_scaled(values := tables.values(column, choice), choice):
            continue
        options, first = list(map(Affine.of_column, choice.variables)), choice.variables[0]
        if len(options) == 1 and not choice.may_be_none:
            if first not in indicators:
                levels = tables.values(first, choice)
                indicators[first] = levels, _add_indicators(editor, first, levels)
            options = indicators[first][1]
        base = float(values[-1]) if choice.may_be_none else 0.0
        editor.replaced[column] = Affine.total(list(zip(values - base, options, strict=False)), base)
    if not indicators:
        return editor.result()

    def reduce(x: Floats) -> Floats:
        return np.concatenate([x, *(levels == np.round(x[j]) for j, (levels, _) in indicators.items())])

    return Reduction(editor.finish().problem, lambda x: x[: problem.size], reduce)


def _add_indicators(editor: ProblemEditor, variable: int, levels: Floats) -> list[Affine]:
    binaries = [editor.add_variable(0.0, 1.0, is_integer=True) for _ in levels]
    editor.add_row(Affine.total([(1.0, binary) for binary in binaries]), 1.0, 1.0)
    steps = Affine.total(list(zip(levels - levels[0], binaries, strict=True)), levels[0])
    editor.add_row(steps - Affine.of_column(variable), 0.0, 0.0)
    return binaries
