"""Takes norms and curves apart, into terms that are evaluated in batches."""

import numpy as np
from scipy import sparse

from pyomo_frac.core.editing import ProblemEditor
from pyomo_frac.core.problem import Affine, Problem, Reduction, Term, stack
from pyomo_frac.core.terms import Curve, Norm, Power


def _root_of_squares(editor: ProblemEditor, term: Term, norm: Norm) -> Affine:
    matrix, constants = stack(term.arguments, editor.problem.width)
    rows, shifts = sparse.csr_array(norm.matrix @ matrix), norm.matrix @ constants + norm.shift[:, 0]
    squares = []
    for start, end, shift in zip(rows.indptr, rows.indptr[1:], shifts, strict=False):
        base = Affine.of_entries(rows.indices[start:end].astype(np.int64), rows.data[start:end], shift)
        squares.append((1.0, editor.add_term(Power(2.0), [base], term.origin)))
    return editor.add_term(Power(0.5), [Affine.total(squares)], term.origin)


def _last_step(editor: ProblemEditor, term: Term, curve: Curve) -> Affine:
    values = list(term.arguments)
    for function, matrix, offsets in curve.steps:
        arguments = [
            Affine.total(list(zip(row, values, strict=True)), offset)
            for row, offset in zip(matrix.tolist(), offsets.tolist(), strict=True)
        ]
        values.append(editor.add_term(function, arguments, term.origin))
    return values[-1]


def expanded(problem: Problem, with_norms: bool = True) -> Reduction | None:
    editor = ProblemEditor(problem)
    for column, term in enumerate(problem.terms, problem.size):
        if with_norms and isinstance(term.function, Norm):
            editor.replaced[column] = _root_of_squares(editor, term, term.function)
        elif isinstance(term.function, Curve):
            editor.replaced[column] = _last_step(editor, term, term.function)
    return editor.result()
