"""The nonlinear functions that a Problem is made of, one file a kind."""

from pyomo_frac.terms.absolute import Absolute
from pyomo_frac.terms.base import Curvature, Cuts, Function, Univariate
from pyomo_frac.terms.exponential import Exp, Log
from pyomo_frac.terms.maximum import Maximum
from pyomo_frac.terms.norm import Norm
from pyomo_frac.terms.power import Power
from pyomo_frac.terms.product import Product
from pyomo_frac.terms.ratio import Ratio

__all__ = [
    "Absolute",
    "Curvature",
    "Cuts",
    "Exp",
    "Function",
    "Log",
    "Maximum",
    "Norm",
    "Power",
    "Product",
    "Ratio",
    "Univariate",
]
