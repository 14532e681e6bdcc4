"""The local solver, and SCIP on a flowsheet. Both read an `.nl` file, scaled by `scaling_factor` suffixes."""

import contextlib
import importlib
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.repn.plugins.nl_writer import NLWriter

from benchmarks.harness.measuring import Job, Outcome
from benchmarks.models.modelling import Model
from benchmarks.peers.solvers import checked, scip_outcome

# WaterTAP's defaults for Ipopt.
_OPTIONS = {"tol": 1e-8, "constr_viol_tol": 1e-8, "bound_relax_factor": 0.0}


def pounce_on_scaled_model(block: Any, seconds: float) -> bool:
    """Load POUNCE's last point, and tell whether it converged."""
    importlib.import_module("pyomo_pounce")
    solver = SolverFactory("pounce")
    solver.config.writer_config.scale_model, solver.config.writer_config.linear_presolve = True, False
    quietly = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}
    try:
        results = solver.solve(block, solver_options=_OPTIONS, time_limit=seconds, **quietly)
    except subprocess.TimeoutExpired:
        return False
    # A solve that breaks down has no point to load.
    with contextlib.suppress(Exception):
        results.solution_loader.load_vars()
    return results.termination_condition == TerminationCondition.convergenceCriteriaSatisfied


def local(model: Model, job: Job) -> Outcome:
    """A local solver proves nothing, so its status is never "optimal"."""
    start = time.perf_counter()
    if not pounce_on_scaled_model(model, job.limit):
        return Outcome("not_converged")
    seconds = time.perf_counter() - start
    value = pyo.value(next(model.component_data_objects(pyo.Objective, active=True)))
    return checked(Outcome("local", value, seconds=seconds), model)


def scip_on_scaled_model(model: Model, job: Job) -> Outcome:
    """Pyomo's `scip_direct` fails on flowsheets. Their objectives are not scaled, so values compare."""
    import pyscipopt  # Only runs with this peer need it.

    start, solver = time.perf_counter(), pyscipopt.Model()
    solver.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        with (file := Path(folder, "model.nl")).open("w") as stream:
            NLWriter().write(model, stream, scale_model=True, linear_presolve=False)
        solver.readProblem(str(file))
    return scip_outcome(solver, job, start)
