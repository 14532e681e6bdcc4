"""Global optimization of Pyomo models with ratios. Importing this package registers the solver `fracopt`."""

from pyomo_frac import _moved  # noqa: F401
from pyomo_frac import transformations as _transformations  # noqa: F401
from pyomo_frac.components import MaxOfRatios, MinOfRatios, SumOfRatios
from pyomo_frac.errors import (
    DenominatorError,
    FracoptError,
    MethodError,
    ModelError,
    OptionError,
    SubsolverError,
)
from pyomo_frac.explanation import Explanation, explain
from pyomo_frac.solver import Progress, Report, report
from pyomo_frac.subsolvers.external.discovery import available_subsolvers
from pyomo_frac.tradeoffs import Frontier, frontier, sensitivity
from pyomo_frac.version import __version__ as __version__

__all__ = [
    "DenominatorError",
    "Explanation",
    "FracoptError",
    "Frontier",
    "MaxOfRatios",
    "MethodError",
    "MinOfRatios",
    "ModelError",
    "OptionError",
    "Progress",
    "Report",
    "SubsolverError",
    "SumOfRatios",
    "available_subsolvers",
    "explain",
    "frontier",
    "report",
    "sensitivity",
]
