"""What a run starts from: the settings from the options, and the values in the model."""

from functools import partial

import numpy as np

from pyomo_frac.core.arrays import Floats
from pyomo_frac.engines.plan import METHODS
from pyomo_frac.heuristics.pyomo_nlp import PyomoLocalSolver
from pyomo_frac.reading.reading import Reading
from pyomo_frac.run.settings import Settings
from pyomo_frac.solver.domains import unknown
from pyomo_frac.solver.options import SETTINGS, Default, FracOptConfig
from pyomo_frac.subsolvers.external.discovery import require
from pyomo_frac.subsolvers.external.pyomo_lp import PyomoBackend
from pyomo_frac.subsolvers.lp.highs import HighsBackend


def settings_from(config: FracOptConfig) -> Settings:
    """Raises if the method is unknown or a named subsolver is missing."""
    settings = Settings(**{name: config[name] for name in SETTINGS})
    settings.epsilon_follows_gap, settings.epsilon = (
        isinstance(config.epsilon, Default),
        float(config.epsilon),
    )
    if settings.method not in ("auto", *METHODS):
        raise unknown("method", settings.method, ("auto", *METHODS))
    if config.lp_solver is not None:
        settings.backend = partial(PyomoBackend, require(config.lp_solver, "lp_solver"), config.lp_options)
    elif config.lp_options or settings.seed:
        settings.backend = partial(
            HighsBackend, {"random_seed": settings.seed % 2**31, **(config.lp_options or {})}
        )
    if config.nlp_solver is not None:
        settings.local_solver = PyomoLocalSolver(config.nlp_solver, config.nlp_options)
        settings.local_solver_chosen = config.nlp_solver != "auto"
    return settings


def current_values(reading: Reading) -> Floats:
    values = np.array([variable.value for variable in reading.variables], dtype=float)
    return np.clip(np.where(np.isfinite(values), values, 0.0), reading.problem.lower, reading.problem.upper)


def guess_of(reading: Reading) -> Floats | None:
    """The values that the variables happen to have, if any is set and not zero."""
    return current_values(reading) if any(variable.value for variable in reading.variables) else None
