"""The generalized Rayleigh quotient, whose maximum is an eigenvalue."""

import numpy as np
import pyomo.environ as pyo

from benchmarks.models.modelling import Model, double_sum, new_model, with_goal


def _pencil(size: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    top, bottom = (factor @ factor.T for factor in np.random.default_rng(seed).normal(size=(2, size, size)))
    return top, bottom + np.eye(size)


def rayleigh(size: int, seed: int) -> Model:
    """x'Ax / x'Bx, on a box around the origin."""
    top, bottom = _pencil(size, seed)
    model = new_model(size, bounds=(-1, 1))
    return with_goal(model, pyo.maximize, double_sum(top, model.x) / double_sum(bottom, model.x))


def largest_eigenvalue(size: int, seed: int) -> float:
    top, bottom = _pencil(size, seed)
    return float(np.linalg.eigvals(np.linalg.solve(bottom, top)).real.max())
