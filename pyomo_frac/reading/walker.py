"""Walks Pyomo expressions, without recursion, and turns them into affine forms over variables and terms."""

import math
from collections.abc import Generator
from typing import Any, TypeAlias

import numpy as np
from pyomo.core.expr import numeric_expr
from scipy import sparse

from pyomo_frac.clock import Clock
from pyomo_frac.core.arrays import Ints
from pyomo_frac.core.problem import Affine, Origin
from pyomo_frac.core.terms import Exp, Log, Maximum, Product
from pyomo_frac.errors import FracoptError, ModelError
from pyomo_frac.reading import functions, jumps
from pyomo_frac.reading.algebra import Algebra, require_finite
from pyomo_frac.reading.conditions import Choice, Guards
from pyomo_frac.reading.form import Form, Pair
from pyomo_frac.reading.inputs import Inputs
from pyomo_frac.reading.like_terms import LikeTerms
from pyomo_frac.reading.nodes import (
    BULK_NODES,
    BULK_PRODUCTS,
    BULK_SUMMANDS,
    KINDS,
    Kind,
    applied,
    cancelled_size,
    classify,
    function_name,
    split_monomials,
    split_products,
)
from pyomo_frac.reading.origin import Source
from pyomo_frac.reading.plain import plain_value
from pyomo_frac.reading.ratios import invariability_test
from pyomo_frac.reading.variables import Variables

# A step yields each node whose form it needs and is sent that form.
Step: TypeAlias = Generator[Any, Form, None]
Pending: TypeAlias = list[tuple[Any, float]]

# A sum of products is dense if it has this many for each variable.
_DENSE_PRODUCTS_PER_VARIABLE = 4
_NUMBER, _PARAMETER, _VARIABLE, _MONOMIAL = Kind.number, Kind.parameter, Kind.variable, Kind.monomial
_LINEAR, _SUM, _NEGATION, _NAMED = Kind.linear, Kind.sum, Kind.negation, Kind.named


class Walker:
    def __init__(self, variables: Variables, algebra: Algebra, inputs: Inputs, clock: Clock) -> None:
        self.variables, self.algebra, self._inputs, self._clock = variables, algebra, inputs, clock
        self._like_terms = LikeTerms(variables, algebra, inputs, clock)
        self._owner: Any = None
        #: The `Expr_if` being read, which messages name in place of the steps made of it.
        self._condition = Origin()
        self._guards, self._is_invariable = Guards(), invariability_test()
        self._fixed_values: dict[int, Any] = {}
        self._forms: dict[int, Form] = {}
        self._seen: set[int] = set()
        # Nodes are known by their ids, so those that Pyomo made on the fly must stay alive.
        self._roots: list[Any] = []
        self._last_members: tuple[list[int], Ints] = ([], np.zeros(0, dtype=np.int64))

    def read(self, expression: Any, owner: Any) -> tuple[Affine, float]:
        """The form of an expression of the component `owner`, and the size of its constant's summands."""
        self._owner, self._guards = owner, Guards()
        self._roots.append(expression)
        origin = Source(owner, expression)
        try:
            form = self._form_of(expression)
            result = self.algebra.settle(form)
        except FracoptError:
            raise
        except (ValueError, TypeError, ArithmeticError) as error:
            raise ModelError(f"{origin} cannot be evaluated: {error}. Correct the data.") from error
        require_finite(result, origin)
        return result, max(form.constant_size, abs(result.constant))

    def _number(self, node: Any) -> float | None:
        """The value of a node without variables, or None."""
        kind = KINDS.get(type(node)) or classify(node)
        return float(node) if kind is _NUMBER else self._inputs.number(node) if kind is _PARAMETER else None

    def _form_of(self, root: Any) -> Form:
        forms, node = self._forms, root
        open_steps: list[tuple[Any, Form, Step]] = []
        while True:
            answer = forms.get(id(node))
            if answer is None:
                self._clock.check()
                form = Form()
                open_steps.append((node, form, self._fill(form, node)))
            while open_steps:
                try:
                    node = open_steps[-1][2].send(answer)  # type: ignore[arg-type]
                    break
                except StopIteration:
                    done, answer, _ = open_steps.pop()
                    if hasattr(done, "is_expression_type"):
                        forms[id(done)] = answer
            else:
                assert answer is not None
                return answer

    def _fill(self, form: Form, root: Any) -> Step:
        """Add up the linear structure under `root` top down, so that nested sums cost linear time."""
        pending: Pending = [(root, 1.0)]
        entries, seen, columns = form.entries, self._seen, self.variables.columns
        while pending:
            node, factor = pending.pop()
            kind = KINDS.get(type(node)) or classify(node)
            if kind is _MONOMIAL:
                coefficient, node = node.args
                factor *= coefficient if type(coefficient) is float else self._number(coefficient) or 0.0
                kind = _VARIABLE
            if kind is _VARIABLE:
                column = columns.get(id(node))
                if column is None:
                    column = self.variables.column(node)
                if column is None:
                    form.add_constant(factor * node.value)
                else:
                    entries[column] = entries.get(column, 0.0) + factor
            elif kind is _NUMBER:
                form.add_constant(factor * float(node))
            elif kind is _PARAMETER:
                form.add_constant(factor * self._inputs.number(node))
                form.constant_size += abs(factor) * cancelled_size(node)
            elif node is not root and (id(node) in seen or kind is _NAMED):
                form.add((yield node), factor)
            else:
                seen.add(id(node))
                if kind is _LINEAR or kind is _SUM:
                    summands = node.args
                    if len(summands) >= BULK_SUMMANDS:
                        self._clock.check()
                        if kind is _LINEAR:
                            summands = self._add_monomials(form, summands, factor)
                        elif len(summands) >= BULK_PRODUCTS:
                            summands = self._add_dense_products(form, node, factor)
                        if len(summands) >= BULK_NODES:
                            summands = self._like_terms.add(form, summands, factor, self._owner)
                    pending += [(summand, factor) for summand in reversed(summands)]
                elif kind is _NEGATION or kind is _NAMED:
                    if kind is _NAMED:
                        self._inputs.note(node)
                    pending.append((node.args[0], -factor if kind is _NEGATION else factor))
                elif kind is Kind.other:
                    yield from self._add_function(form, node, factor, pending)
                else:
                    yield from self._add_pair(form, node, factor, pending, kind is Kind.product)

    def _add_monomials(self, form: Form, summands: list[Any], factor: float) -> list[Any]:
        """Add what can be added in bulk, and return the other summands."""
        parts = split_monomials(summands)
        if parts is None:
            return summands
        coefficients, members, others = parts
        ids = list(map(id, members))
        # Dense rows list the same variables again and again.
        if ids != self._last_members[0]:
            self._last_members = ids, self.variables.columns_of(members)
        columns = self._last_members[1]
        fixed = columns < 0
        if fixed.any():
            for place in np.flatnonzero(fixed).tolist():
                form.add_constant(factor * float(coefficients[place]) * members[place].value)
            columns, coefficients = columns[~fixed], coefficients[~fixed]
        form.blocks.append((columns, factor * coefficients))
        return others

    def _add_dense_products(self, form: Form, node: Any, factor: float) -> list[Any]:
        """Add a double sum `c[i, j] * x[i] * x[j]` as a product for each row, and return the rest."""
        coefficients, firsts, seconds, others = split_products(node.args)
        left, right = self.variables.columns_of(firsts), self.variables.columns_of(seconds)
        if not len(left) or min(left.min(), right.min()) < 0:
            return node.args
        if len(left) < _DENSE_PRODUCTS_PER_VARIABLE * np.count_nonzero(np.bincount(np.append(left, right))):
            return node.args
        matrix = sparse.csr_array((factor * coefficients, (left, right)))
        if matrix.nnz < len(coefficients):
            # Adding up repeated entries would round away a small one.
            return node.args
        origin = Source(self._owner, node)
        for row in np.flatnonzero(np.diff(matrix.indptr)).tolist():
            entries = slice(*matrix.indptr[row : row + 2])
            partner = Affine.of_entries(matrix.indices[entries].astype(np.int64), matrix.data[entries])
            if len(partner.columns):
                form.products.append(Pair(1.0, Affine.of_column(row), partner, origin))
        return others

    def _add_pair(self, form: Form, node: Any, factor: float, pending: Pending, product: bool) -> Step:
        left, right = node.args
        origin = Source(self._owner, node, (left, right))
        if product and (number := self._number(left)) is not None:
            pending.append((right, factor * number))
        elif (number := self._number(right)) is not None and (product or (number and math.isfinite(number))):
            pending.append((left, factor * number if product else factor / number))
        elif product:
            self.algebra.add_product(form, factor, (yield left), (yield right), origin)
        else:
            self.algebra.add_quotient(form, factor, (yield left), (yield right), origin)

    def _add_function(self, form: Form, node: Any, factor: float, pending: Pending) -> Step:
        algebra, origin = self.algebra, Source(self._owner, node, tuple(node.args))
        if isinstance(node, numeric_expr.Expr_ifExpression):
            yield from self._add_choice(form, node, factor, pending)
            return
        name = function_name(node)
        is_power = isinstance(node, numeric_expr.PowExpression)
        is_extreme = isinstance(node, numeric_expr.MaxExpression | numeric_expr.MinExpression)
        if not (is_power or is_extreme or name == "sqrt" or name in functions.NAMES or name in jumps.NAMES):
            if not node.is_fixed():
                raise ModelError(
                    f"{origin} is not supported. fracopt can bound arithmetic and Pyomo's standard "
                    "functions: rewrite it with these, or approximate it with a Piecewise."
                )
            form.add_constant(factor * self._inputs.number(node))
            return
        arguments = []
        for argument in node.args:
            arguments.append((yield argument))
        constants = [algebra.constant_of(argument) for argument in arguments]
        if name in jumps.NAMES:
            named = self._condition if name == jumps.STEP else origin
            jumps.add_jump(algebra, self.variables, form, factor, node, arguments[0], named)
        elif None not in constants:
            form.add_constant(factor * float(applied(node, constants)))
        elif name is not None and name in functions.NAMES:
            at = algebra.settle(arguments[0])
            if len(at.columns) == 0:
                form.add_constant(factor * float(applied(node, [at.constant])))
            elif name == "cbrt" and self.variables.least(at) >= 0:
                algebra.add_power(form, factor, arguments[0], 1 / 3, origin)
            else:
                functions.add_function(algebra, form, factor, name, at, origin)
        elif is_extreme:
            sign = 1.0 if isinstance(node, numeric_expr.MaxExpression) else -1.0
            pieces = tuple(algebra.settle(argument).scaled(sign) for argument in arguments)
            if len(pieces) == 1:
                form.add(arguments[0], factor)
            else:
                algebra.add_term(form, factor * sign, Maximum(), pieces, origin)
        elif (exponent := 0.5 if name == "sqrt" else constants[1]) is not None:
            require_finite(Affine.of_constant(exponent), origin)
            algebra.add_power(
                form, factor, arguments[0], exponent, Source(self._owner, node, node.args[:1] * 2)
            )
        else:
            self._add_exponential(form, factor, arguments, origin)

    def _add_choice(self, form: Form, node: Any, factor: float, pending: Pending) -> Step:
        algebra, condition = self.algebra, node.args[0]
        if not isinstance(node, Choice):
            if self._is_invariable(condition):
                self._inputs.note_all(condition)
                if math.isnan(holds := plain_value(condition, {}, self._fixed_values)):
                    raise ValueError(f"the condition of {Source(self._owner, node)} is undefined")
                pending.append((node.args[1 if holds else 2], factor))
                return
            self._condition = Source(self._owner, node)
            node = self._guards.as_choice(node, self._condition)
            self._roots.append(node)
        origin, holds = self._condition, algebra.settle((yield node.args[0]))
        for switch, branch in zip((holds, holds.scaled(-1, 1)), node.args[1:], strict=True):
            if len(switch.columns) == 0:
                pending += [(branch, factor)] if switch.constant else []
            elif len((result := algebra.settle((yield branch))).columns):
                algebra.add_term(form, factor, Product(), (switch, result), origin)
            else:
                form.add_affine(switch, factor * result.constant)

    def _add_exponential(self, form: Form, factor: float, arguments: list[Form], origin: Source) -> None:
        """base ** exponent is exp(exponent log(base))."""
        algebra, logarithm, product = self.algebra, Form(), Form()
        base = algebra.settle(arguments[0])
        if not algebra.interval(base)[0] > 0:
            raise ModelError(f"{origin} has a variable exponent. Give its base a positive lower bound.")
        if len(base.columns):
            algebra.add_term(logarithm, 1.0, Log(), (base,), origin)
        else:
            logarithm.constant = math.log(base.constant)
        algebra.add_product(product, 1.0, logarithm, arguments[1], origin)
        if len((power := algebra.settle(product)).columns):
            algebra.add_term(form, factor, Exp(), (power,), origin)
        else:
            form.add_constant(factor * math.exp(power.constant))
