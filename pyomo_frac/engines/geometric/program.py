"""Sums of exponentials of affine forms: what a signomial program is in the logarithms of its variables."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_frac.core.arrays import Floats, Ints, Mask, Sparse
from pyomo_frac.core.boxes import Box
from pyomo_frac.core.problem import Affine, Problem, Term
from pyomo_frac.core.terms import Exp, Log


@dataclass(frozen=True)
class ExponentialProgram:
    """Minimize function 0 over v, with each other function at most zero, or zero where it `is_equality`.

    Function i is `linear[i] @ v + constants[i]`, plus `signs[k] * exp(exponents[k] @ v + offsets[k])` for
    each k with `owners[k] == i`. An equality has no exponentials.
    """

    linear: Sparse
    constants: Floats
    is_equality: Mask
    exponents: Sparse
    offsets: Floats
    signs: Floats
    owners: Ints
    #: The bounds that the model states, and the narrower ones that follow from its rows.
    stated: Box
    implied: Box

    @cached_property
    def is_convex(self) -> Mask:
        """For each function."""
        return np.bincount(self.owners[self.signs < 0], minlength=len(self.constants)) == 0

    def as_problem(self, integers: Ints, logarithms: Ints, ranges: Box) -> Problem:
        """For a search. Each of the `logarithms` is that of an integer in `ranges`, a further variable."""
        count, added, powers = self.linear.shape[1], len(logarithms), self.exponents
        pieces = zip(powers.indptr[:-1], powers.indptr[1:], self.offsets.tolist(), strict=True)
        forms = [
            Affine.of_entries(powers.indices[a:b].astype(np.int64), powers.data[a:b], c) for a, b, c in pieces
        ]
        terms = [Term(Exp(), (form,)) for form in forms]
        terms += [Term(Log(), (Affine.of_column(count + k),)) for k in range(added)]
        height, places = len(self.constants), np.arange(len(forms))
        exponentials = sparse.csr_array((self.signs, (self.owners, places)), shape=(height, len(forms)))
        links = sparse.eye_array(count, format="csr")[logarithms]
        blocks = [
            [self.linear, sparse.csr_array((height, added)), exponentials, None],
            [links, None, None, -sparse.eye_array(added)],
        ]
        rows = sparse.block_array(blocks, format="csr")
        rows.sort_indices()
        sides, is_equality = np.pad(-self.constants, (0, added)), np.append(self.is_equality, [True] * added)
        # A row whose monomials all cancel is left with a constant that may be mere rounding.
        kept = 1 + np.flatnonzero(np.diff(rows.indptr)[1:])
        integer = np.arange(count + added) >= count
        integer[integers] = True
        return Problem(
            np.append(self.implied.lower, ranges.lower),
            np.append(self.implied.upper, ranges.upper),
            integer,
            tuple(terms),
            Affine.of_dense(rows[[0]].toarray()[0], self.constants[0]),
            rows[kept],
            np.where(is_equality, sides, -math.inf)[kept],
            sides[kept],
        )
