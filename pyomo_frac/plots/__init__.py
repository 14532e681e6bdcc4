"""Pictures of solves, for teaching. Each function draws on `ax`, or on a new figure, and returns the Axes.

Wherever a function takes the results of a solve, their report will do as well. Matplotlib is imported when
the first picture is drawn.
"""

from pyomo_frac.plots._dinkelbach import dinkelbach
from pyomo_frac.plots._frontier import frontier
from pyomo_frac.plots._landscape import landscape
from pyomo_frac.plots._outcome_space import boxes, outcome_space
from pyomo_frac.plots._traces import bounds, parametric_curve

__all__ = ["bounds", "boxes", "dinkelbach", "frontier", "landscape", "outcome_space", "parametric_curve"]
