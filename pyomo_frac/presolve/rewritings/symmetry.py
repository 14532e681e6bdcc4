"""Breaks the symmetry of interchangeable groups by keeping only one of their orders.

Each item has a row that puts it in exactly one group. Colour refinement suggests how the variables move when
two groups are swapped, and only a permutation that leaves the problem exactly as it is gets used.
"""

import math
from collections import Counter

import numpy as np

from pyomo_frac.core.arrays import Ints
from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.problem import Affine, Problem, Reduction
from pyomo_frac.core.terms import Maximum, Product
from pyomo_frac.run.state import Run

_MOST_GROUPS, _MOST_ENTRIES, _REFINEMENT_ROUNDS, _ORDERED_ITEMS = 30, 20_000, 8, 60


def _assignments(problem: Problem) -> list[Ints]:
    """The variables of the rows that pick exactly one binary, for the most common length of such a row."""
    is_binary = problem.free_binaries
    is_choice = (problem.row_lower == 1) & (problem.row_upper == 1) & ~problem.nonlinear_rows
    rows = map(problem.row, np.flatnonzero(is_choice))
    found = [row.columns for row in rows if is_binary[row.columns].all() and (row.coefficients == 1).all()]
    lengths = Counter(len(columns) for columns in found if 1 < len(columns) <= _MOST_GROUPS)
    return [columns for columns in found if lengths and len(columns) == lengths.most_common(1)[0][0]]


def _hashed(numbers: Ints) -> Ints:
    """A hash of each of some 64-bit numbers."""
    numbers = (numbers ^ (numbers >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    return (numbers ^ (numbers >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9) + np.uint64(1)


class _Graph:
    """Columns, arguments, rows and the objective as nodes, with the coefficients on the edges."""

    def __init__(self, problem: Problem) -> None:
        self._size = problem.size
        labels: list[object] = [*zip(problem.lower, problem.upper, problem.integer, strict=True)]
        labels += [term.function for term in problem.terms]
        edges: list[tuple[int, int, float]] = []

        def add(label: object, form: Affine) -> None:
            edges.extend((len(labels), *entry) for entry in form.items())
            labels.append((label, form.constant))

        add("objective", problem.objective)
        for row, sides in enumerate(zip(problem.row_lower, problem.row_upper, strict=True)):
            add(sides, problem.row(row))
        for column, term in enumerate(problem.terms, problem.size):
            for position, argument in enumerate(term.arguments):
                edges.append((column, len(labels), 1.0))
                add(0 if isinstance(term.function, Maximum | Product) else position, argument)
        numbers: dict[object, int] = {}
        self._colours = np.array([numbers.setdefault(label, len(numbers)) for label in labels], np.uint64)
        heads, tails, weights = np.array(edges).T
        self._heads, self._tails = heads.astype(int), tails.astype(int)
        self._weights = _hashed(np.ascontiguousarray(weights).view(np.uint64))

    def order(self, marked: Ints) -> Ints:
        """The variables, sorted by their colours once those that are marked have colours of their own."""
        colours: Ints = self._colours.copy()
        colours[marked] = len(colours) + np.arange(len(marked))
        for _ in range(_REFINEMENT_ROUNDS):
            old, colours = colours, _hashed(colours)
            np.add.at(colours, self._heads, _hashed(old[self._tails] + self._weights))
            np.add.at(colours, self._tails, _hashed(old[self._heads] ^ self._weights))
        return np.argsort(colours[: self._size], kind="stable")


def _description(problem: Problem, places: Ints, names: dict[object, int]) -> object:
    """The problem with its variables moved to `places`, free of the order of its terms and rows."""
    columns = np.append(places, np.zeros(len(problem.terms), dtype=int))

    def moved(form: Affine) -> tuple[bytes, bytes, float]:
        return Affine.of_entries(columns[form.columns], form.coefficients, form.constant).key

    for column, term in enumerate(problem.terms, problem.size):
        arguments = list(map(moved, term.arguments))
        is_commutative = isinstance(term.function, Maximum | Product)
        key = term.function, *(sorted(arguments) if is_commutative else arguments)
        columns[column] = names.setdefault(key, problem.size + len(names))
    sides = zip(problem.row_lower, problem.row_upper, strict=True)
    rows = {(moved(problem.row(row)), ends) for row, ends in enumerate(sides)}
    domains = np.array([problem.lower, problem.upper, problem.integer])[:, np.argsort(places)].tolist()
    return domains, set(columns[problem.size :].tolist()), rows, moved(problem.objective)


def _groups(problem: Problem, items: list[Ints]) -> Ints | None:
    """The binaries by item and group, if permuting the groups leaves the problem as it is."""
    graph, names, first = _Graph(problem), dict[object, int](), items[0]
    plain, order = _description(problem, np.arange(problem.size), names), graph.order(first)
    swaps = []
    for group in range(len(first) - 1):
        marked, places = first.copy(), np.empty(problem.size, dtype=int)
        marked[[group, group + 1]] = first[[group + 1, group]]
        places[order] = graph.order(marked)
        if _description(problem, places, names) != plain:
            return None
        swaps.append(places)
    table = []
    for columns in items:
        # The first group's variable is the one that the first swap moves, and no other swap does.
        moves = np.array([places[columns] != columns for places in swaps])
        line = columns[moves[0] & ~moves[1:].any(0)][:1].tolist()
        for places in swaps if line else ():
            line.append(int(places[line[-1]]))
        is_swapped = sorted(line) == columns.tolist() and all(
            places[line].tolist() == [*line[:k], line[k + 1], line[k], *line[k + 2 :]]
            for k, places in enumerate(swaps)
        )
        table += [line] * is_swapped
    return np.array(table) if len(table) > 1 else None


def with_ordered_groups(problem: Problem, run: Run) -> Reduction | None:
    """Order the groups by their first items: group g takes an item only if g - 1 has an earlier one."""
    if not (problem.integer.any() and problem.terms) or problem.rows.nnz + len(problem.terms) > _MOST_ENTRIES:
        return None
    items = _assignments(problem)
    if len(items) < 2 or (table := _groups(problem, items)) is None:
        return None
    editor = ProblemEditor(problem)
    for item, line in enumerate(table[:_ORDERED_ITEMS]):
        editor.upper[line[item + 1 :]] = 0.0
        for group in range(1, min(item + 1, len(line))):
            earlier = Affine.of_entries(table[:item, group - 1], np.ones(item))
            from_here = Affine.of_entries(line[group:], np.ones(len(line) - group))
            editor.add_row(from_here - earlier, -math.inf, 0.0)
    return editor.result()
