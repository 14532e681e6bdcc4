"""Wrote the files in this folder, with the second release (commit 612c717) and Pyomo 6.11:

    PYTHONPATH=RELEASE:tests/compatibility python tests/compatibility/format_2/write.py RELEASE

They are those of format 1, and what only this release can store. Never write them with later code.
"""

import pickle
import sys
from pathlib import Path

import pyomo.environ as pyo
from format_1 import write as first
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.gdp import Disjunction
from pyomo_frac.methods import catalog

import pyomo_frac

HERE = Path(__file__).parent


def every_term():
    """The optimum is that of `one_ratio`, since the large row never binds."""
    m = first.one_ratio()
    x, y = m.x, m.y
    functions = pyo.exp, pyo.sin, pyo.cos, pyo.tan, pyo.asin, pyo.atan, pyo.sinh, pyo.cosh, pyo.tanh, abs
    functions += pyo.asinh, pyo.floor
    others = [pyo.log(x + 1), pyo.acosh(y + 2), x**3, x * y, pyo.sqrt(x**2 + y**2 + 1), x / (y - 5)]
    others.append(pyo.Expr_if(x >= y, x, y))
    m.loose = pyo.Constraint(expr=sum(function(0.4 * x - 0.1 * y - 0.3) for function in functions[5:]) <= 99)
    m.waves = pyo.Constraint(expr=sum(function(0.1 * x - 0.1 * y) for function in functions[:5]) <= 99)
    m.others = pyo.Constraint(expr=sum(others) <= 999)
    m.worst = pyomo_frac.MaxOfRatios(first.pairs(m))
    m.worst.deactivate()
    m.largest = pyo.Constraint(expr=m.worst.expr <= 99)
    return m


def disjunction():
    m = first.one_ratio()
    m.choice = Disjunction(expr=[[m.x <= 1], [m.x >= 1.5, m.y <= 1]])
    m.is_right = pyo.BooleanVar()
    m.logic = pyo.LogicalConstraint(expr=m.is_right.equivalent_to(m.choice.disjuncts[1].indicator_var))
    return m


def fixed_disjunction():
    """No integer variable is left, so the copy that is solved has duals."""
    m = first.one_ratio()
    m.choice = Disjunction(expr=[[m.x <= 1], [m.x >= 1.5]])
    m.choice.disjuncts[0].deactivate()
    m.choice.disjuncts[1].indicator_var.fix(True)
    return m


def integer():
    m = first.one_ratio()
    m.x.domain = pyo.Integers
    return m


def results(build, asks_for_duals=False, **options):
    """A loader that was asked for the duals stores them, or the reason why there are none."""
    model = build()
    found = SolverFactory("fracopt").solve(model, load_solutions=False, nlp_solver=None, **options)
    if asks_for_duals:
        found.solution_loader._multipliers  # noqa: B018
    first.read(found, found.solver_config)
    return model, found


def conflict():
    m = first.one_ratio()
    m.demand = pyo.Constraint(expr=m.x + m.y >= 6)
    return pyomo_frac.report(first.solve(m, load_solutions=False))


if __name__ == "__main__":
    first.HERE, first.methods.NAMES = HERE, list(catalog.METHODS)
    first.main(Path(sys.argv[1]))
    loaders = {
        "every term": results(every_term),
        "disjunction": results(disjunction),
        "copied model with duals": results(fixed_disjunction),
        "duals found": results(first.one_ratio, True),
        "duals refused": results(integer, True),
        "named lp_solver": results(first.one_ratio, lp_solver="highs"),
        "seed": results(first.one_ratio, seed=1),
    }
    for name, content in {"loaders": loaders, "conflict": conflict()}.items():
        (HERE / f"{name}.pickle").write_bytes(pickle.dumps(content, protocol=4))
