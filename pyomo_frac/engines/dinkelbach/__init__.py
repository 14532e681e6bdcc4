"""Dinkelbach's method and its parametric subproblem."""
