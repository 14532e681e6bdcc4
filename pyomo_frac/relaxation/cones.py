"""The convex side of each kind of term as cones."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats, Ints
from pyomo_frac.core.terms import Exp, Function, Log, Norm, Perspective, Power
from pyomo_frac.subsolvers.conic import Cones, Kind

_Entry = tuple[Ints, Floats | float, Floats | float]


def _triples(kind: Kind, entries: Sequence[_Entry], width: int, share: float = 0.0) -> Cones:
    """A cone for each term, whose three components are each a column times a factor plus a constant."""
    count = len(entries[0][0])
    columns, factors, constants = (
        np.column_stack([np.broadcast_to(entry[k], count) for entry in entries]).ravel() for k in range(3)
    )
    rows = sparse.csr_array((1.0 * factors, columns, np.arange(3 * count + 1)), shape=(3 * count, width))
    return Cones(kind, rows, constants.astype(float), count, share)


def _of_norm(norm: Norm, columns: Ints, scales: Floats) -> Cones:
    matrix, shift = norm.matrix, norm.shift[:, 0]
    if isinstance(matrix, np.ndarray) and not shift.any():
        # A triangular factor gives the same norm with half the entries.
        matrix = np.linalg.qr(matrix, mode="r")
        shift = np.zeros(len(matrix))
    body = sparse.block_array([[None, sparse.eye_array(1)], [sparse.csr_array(matrix), None]], format="csr")
    size, shape = scales[columns[-1]], (body.shape[0], len(scales))
    rows = sparse.csr_array((body.data / size, columns[body.indices], body.indptr), shape=shape)
    return Cones(Kind.second_order, rows, np.append(0.0, shift / size))


def _of_perspective(inner: Function, columns: Ints, scales: Floats) -> Cones:
    u, s, t = columns
    scale, width = (s, 1 / scales[s], 0.0), len(scales)
    if not isinstance(inner, Power):
        top, value = (u, 1 / scales[s], 0.0), (t, 1 / scales[s], 0.0)
        entries = [top, scale, value] if isinstance(inner, Exp) else [value, scale, top]
        return _triples(Kind.exponential, entries, width)
    value = (t, (scales[s] / scales[u]) ** inner.exponent / scales[s], 0.0)
    return _of_power(inner.exponent, (u, 1 / scales[u], 0.0), scale, value, width)


def _of_power(exponent: float, argument: _Entry, one: _Entry, value: _Entry, width: int) -> Cones:
    if exponent < 0:
        return _triples(Kind.power, [value, argument, one], width, 1 / (1 - exponent))
    if exponent < 1:
        return _triples(Kind.power, [argument, one, value], width, exponent)
    return _triples(Kind.power, [value, one, argument], width, 1 / exponent)


def cones_of(function: Function, columns: Ints, scales: Floats) -> Cones | None:
    """For terms with their (*arguments, value) in each column of `columns`. None if there is no such form."""
    if isinstance(function, Norm):
        return _of_norm(function, columns[:, 0], scales)
    if isinstance(function, Perspective):
        return _of_perspective(function.inner, columns, scales)
    x, t, width = columns[0], columns[-1], len(scales)
    one = (x, 0.0, 1.0)
    if isinstance(function, Exp):
        return _triples(Kind.exponential, [(x, 1.0, 0.0), one, (t, 1.0, 0.0)], width)
    argument = (x, 1 / scales[x], 0.0)
    if isinstance(function, Log):
        return _triples(Kind.exponential, [(t, 1.0, -np.log(scales[x])), one, argument], width)
    if not isinstance(function, Power):
        return None
    exponent = function.exponent
    factor = scales[x] ** -exponent
    if exponent == 2:
        return _triples(Kind.second_order, [(t, factor, 0.25), (t, factor, -0.25), argument], width)
    return _of_power(exponent, argument, one, (t, factor, 0.0), width)
