"""Describes a model without solving it."""

from typing import Any

from pyomo_frac.explanation.results import Explanation, RatioSummary
from pyomo_frac.solver import startup

__all__ = ["Explanation", "RatioSummary", "explain"]


def explain(model: Any) -> Explanation:
    """The ratios of `model`, its class, whether a local optimum is global, and the methods that apply.

    The model is not changed. One that cannot be solved raises the `ModelError` that a solve would.
    """
    return startup.load("pyomo_frac.explanation.analysis").analyse(model)
