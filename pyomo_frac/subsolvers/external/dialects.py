"""What differs between solvers: the names of their options, and where they tell a MILP's bound."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from pyomo_frac.core.tolerances import INTEGRALITY, LP

# Logs and solution files round their numbers.
_PRINTING_ERROR = 1e-5
# GLPK drops the nodes that would improve on its incumbent by less than this share.
_GLPK_PRUNING = 1e-7


def _glpk_bound(log: str, value: float | None, reported: float | None, optimal: bool) -> float | None:
    """Pyomo reports no bound unless the tree is empty, but each line of progress shows one."""
    if optimal and value is not None:
        return value - _GLPK_PRUNING * (1 + abs(value))
    shown = re.findall(r"^\+ *\d+: .* >= +(-?\d\.\d+e[-+]\d+)", log, re.MULTILINE)
    return float(shown[-1]) - 1e-9 * abs(float(shown[-1])) if shown else None


def _cbc_bound(log: str, value: float | None, reported: float | None, optimal: bool) -> float | None:
    """CBC says "optimal" also when it stops at a gap, and then Pyomo reports an older bound or the value."""
    gaps = [float(gap) for gap in re.findall(r"Exiting as integer gap of (\S+)", log)]
    if optimal and value is not None and (gaps or "within gap tolerance" not in log):
        return value - (1 + _PRINTING_ERROR) * max([0.0, *gaps])
    return None if reported is None else reported - _PRINTING_ERROR * abs(reported)


@dataclass(frozen=True)
class Dialect:
    name: str = ""
    #: Options for every solve, and further ones for a second try and for a MILP.
    always: dict[str, Any] = field(default_factory=dict)
    careful: dict[str, Any] = field(default_factory=dict)
    integer: dict[str, Any] = field(default_factory=dict)
    rel_gap: str | None = None
    abs_gap: str | None = None
    #: The option for the time limit, where Pyomo's classic interface does not hand it down.
    time_limit: str | None = None
    integer_seconds: bool = False
    #: Where tolerances have no option, an LP's cost and bounds are multiplied by this to tighten them.
    magnify: float = 1.0
    #: The bound of a MILP from the log, the value, the reported bound and whether it ended as optimal.
    read_bound: Callable[[str, float | None, float | None, bool], float | None] | None = None
    #: Whether a relative gap ends the solve with the status "feasible", and this text in the log.
    gap_message: str | None = None
    #: A further termination condition by which Pyomo reports a MILP that a limit stopped.
    limit_condition: str | None = None
    #: Whether the library writes to `sys.stdout` and `sys.stderr` although Pyomo was told to be silent.
    prints: bool = False


INTERIOR_POINT = {
    "tol": 1e-9,
    "constr_viol_tol": 1e-9,
    "acceptable_constr_viol_tol": 1e-8,
    # By default bounds are relaxed a little, and the point then fails our check.
    "bound_relax_factor": 0.0,
    "max_iter": 1000,
}
_DIALECTS = (
    # GLPK's presolvers accept rows that are off by 1e-3. `xcheck` finishes in exact arithmetic.
    Dialect(
        "glpk",
        always={"nopresol": ""},
        careful={"xcheck": ""},
        integer={"nointopt": ""},
        rel_gap="mipgap",
        integer_seconds=True,
        magnify=512.0,
        read_bound=_glpk_bound,
        gap_message="RELATIVE MIP GAP TOLERANCE REACHED",
    ),
    # CBC prunes nodes that improve by less than `increment`, which is 1e-5 by default.
    Dialect(
        "cbc",
        always={"primalTolerance": LP, "dualTolerance": LP},
        careful={"presolve": "off"},
        integer={"integerTolerance": INTEGRALITY, "increment": LP},
        rel_gap="ratioGap",
        abs_gap="allowableGap",
        read_bound=_cbc_bound,
    ),
    Dialect(
        "highs",
        always={"output_flag": False, "primal_feasibility_tolerance": LP, "dual_feasibility_tolerance": LP},
        integer={"mip_feasibility_tolerance": INTEGRALITY},
        rel_gap="mip_rel_gap",
        abs_gap="mip_abs_gap",
    ),
    Dialect(
        "gurobi",
        always={"FeasibilityTol": LP, "OptimalityTol": LP},
        integer={"IntFeasTol": INTEGRALITY},
        rel_gap="MIPGap",
        abs_gap="MIPGapAbs",
        time_limit="TimeLimit",
    ),
    Dialect(
        "cplex",
        always={"simplex_tolerances_feasibility": LP, "simplex_tolerances_optimality": LP},
        integer={"mip_tolerances_integrality": INTEGRALITY},
        rel_gap="mip_tolerances_mipgap",
        abs_gap="mip_tolerances_absmipgap",
        time_limit="timelimit",
        prints=True,
    ),
    # By default Xpress prunes nodes that improve by less than 1e-5, or by a share of 1e-4.
    Dialect(
        "xpress",
        always={"feastol": LP, "optimalitytol": LP},
        integer={"miptol": INTEGRALITY, "mipaddcutoff": 0.0, "miprelcutoff": 0.0},
        rel_gap="miprelstop",
        abs_gap="mipabsstop",
        time_limit="timelimit",
        limit_condition="other",
    ),
    Dialect(
        "mosek",
        integer={"dparam.mio_tol_abs_relax_int": INTEGRALITY},
        rel_gap="dparam.mio_tol_rel_gap",
        abs_gap="dparam.mio_tol_abs_gap",
        time_limit="dparam.optimizer_max_time",
    ),
    Dialect("scip", always={"numerics/feastol": 10 * LP}, rel_gap="limits/gap", abs_gap="limits/absgap"),
    Dialect("ipopt", always=INTERIOR_POINT, time_limit="max_cpu_time"),
    Dialect("pounce", always=INTERIOR_POINT, time_limit="max_cpu_time"),
)


def dialect_of(solver: Any) -> Dialect:
    """Recognizes a solver by the names of its classes. An unknown one gets no options from us."""
    names = " ".join(kind.__name__ for kind in type(solver).__mro__).lower()
    return next((dialect for dialect in _DIALECTS if dialect.name in names), Dialect())
