"""The Pyomo face of the solver. Importing it registers `fracopt` in both solver factories."""

from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.opt import SolverFactory as LegacySolverFactory

from pyomo_frac.solver.callback import Progress
from pyomo_frac.solver.interface import FracOpt
from pyomo_frac.solver.legacy import LegacyFracOpt
from pyomo_frac.solver.reports import Report, report

_DOC = "Global solver for models with ratios"
SolverFactory.register("fracopt", legacy_name="fracopt_v2", doc=_DOC)(FracOpt, LegacyFracOpt)
LegacySolverFactory.register("fracopt", doc=_DOC)(LegacyFracOpt)

__all__ = ["FracOpt", "LegacyFracOpt", "Progress", "Report", "report"]
