"""The suites: their instances, gaps, time limits and targets."""

from benchmarks.suites import applications, few_variables, frameworks, general, many_ratios

SUITES = many_ratios.SUITES | applications.SUITES | few_variables.SUITES | general.SUITES | frameworks.SUITES
