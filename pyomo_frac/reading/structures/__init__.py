"""Rewrites SOS, disjunctions, logic, Arcs and piecewise functions as constraints, on a private copy."""
