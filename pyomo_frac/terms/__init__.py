"""The nonlinear functions that a Problem is made of, one file a kind."""

from pyomo_frac.terms.absolute import Absolute
from pyomo_frac.terms.base import Curvature, Cuts, Function, Univariate
from pyomo_frac.terms.binary_sum import BinarySum
from pyomo_frac.terms.curve import Curve, Step
from pyomo_frac.terms.exponential import Exp, Log
from pyomo_frac.terms.maximum import Maximum
from pyomo_frac.terms.norm import Norm
from pyomo_frac.terms.power import Power
from pyomo_frac.terms.product import Product
from pyomo_frac.terms.ratio import Ratio
from pyomo_frac.terms.root_ratio import RootRatio

__all__ = [
    "Absolute",
    "BinarySum",
    "Curvature",
    "Curve",
    "Cuts",
    "Exp",
    "Function",
    "Log",
    "Maximum",
    "Norm",
    "Power",
    "Product",
    "Ratio",
    "RootRatio",
    "Step",
    "Univariate",
]
