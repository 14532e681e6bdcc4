"""The nonlinear functions that a Problem is made of, one file a kind."""

from pyomo_frac.core.terms.absolute import Absolute
from pyomo_frac.core.terms.base import Curvature, Cuts, Domain, Function, LocallyCut, Univariate
from pyomo_frac.core.terms.binary_sum import BinarySum
from pyomo_frac.core.terms.cube_root import CubeRoot
from pyomo_frac.core.terms.curve import Curve, Step
from pyomo_frac.core.terms.exponential import Exp, Log
from pyomo_frac.core.terms.floor import Floor
from pyomo_frac.core.terms.hyperbolic import Asinh, Cosh, ShiftedAcosh, Sinh, Tanh
from pyomo_frac.core.terms.inverse_trigonometric import Asin, Atan
from pyomo_frac.core.terms.log_ratio import LogRatio
from pyomo_frac.core.terms.maximum import Maximum
from pyomo_frac.core.terms.norm import Norm
from pyomo_frac.core.terms.perspective import Perspective
from pyomo_frac.core.terms.power import Power
from pyomo_frac.core.terms.product import Product
from pyomo_frac.core.terms.ratio import Ratio
from pyomo_frac.core.terms.root_ratio import RootRatio
from pyomo_frac.core.terms.trigonometric import Cos, Sin, Tan

__all__ = [
    "Absolute",
    "Asin",
    "Asinh",
    "Atan",
    "BinarySum",
    "Cos",
    "Cosh",
    "CubeRoot",
    "Curvature",
    "Curve",
    "Cuts",
    "Domain",
    "Exp",
    "Floor",
    "Function",
    "LocallyCut",
    "Log",
    "LogRatio",
    "Maximum",
    "Norm",
    "Perspective",
    "Power",
    "Product",
    "Ratio",
    "RootRatio",
    "ShiftedAcosh",
    "Sin",
    "Sinh",
    "Step",
    "Tan",
    "Tanh",
    "Univariate",
]
