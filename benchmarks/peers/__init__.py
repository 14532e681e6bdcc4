"""The solvers that are timed: fracopt, and those that it is compared with."""
