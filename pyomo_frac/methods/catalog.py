"""Every method, by the name that the option `method` takes."""

from pyomo_frac.methods import Method, box_search, branch_and_bound, charnes_cooper
from pyomo_frac.methods.dinkelbach import method as dinkelbach
from pyomo_frac.methods.outcome_space import (
    concave_envelope,
    outcome_branching,
    outcome_enumeration,
    range_reduction,
)
from pyomo_frac.methods.parametric_simplex import method as parametric_simplex
from pyomo_frac.methods.smoothed_dinkelbach import method as smoothed_dinkelbach

METHODS: dict[str, Method] = {
    "branch_and_bound": branch_and_bound,
    "box_search": box_search,
    "charnes_cooper": charnes_cooper,
    "dinkelbach": dinkelbach,
    "smoothed_dinkelbach": smoothed_dinkelbach,
    "outcome_enumeration": outcome_enumeration,
    "outcome_branching": outcome_branching,
    "range_reduction": range_reduction,
    "concave_envelope": concave_envelope,
    "parametric_simplex": parametric_simplex,
}
