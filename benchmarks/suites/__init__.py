"""The suites: their instances, gaps, time limits and targets."""

from benchmarks.suites import (
    applications,
    few_variables,
    first_tries,
    frameworks,
    general,
    literature,
    many_ratios,
)

_MODULES = many_ratios, applications, few_variables, general, literature, frameworks, first_tries
SUITES = {name: suite for module in _MODULES for name, suite in module.SUITES.items()}
