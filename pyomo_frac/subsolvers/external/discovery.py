"""Finds Pyomo solvers, and says how to install those that are missing."""

import contextlib
import functools
import importlib
import math
import os
import shutil
import subprocess
from dataclasses import dataclass
from typing import Any

from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory
from pyomo.environ import SolverFactory
from pyomo.opt import OptSolver, UnknownSolver
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from pyomo_frac.errors import SubsolverError
from pyomo_frac.subsolvers.external import idaes
from pyomo_frac.subsolvers.external.isolation import exclusive_use, quiet
from pyomo_frac.subsolvers.rust_log import import_silenced

_LP_SOLVERS = ("highs", "glpk", "cbc", "scip", "gurobi", "cplex", "xpress", "mosek")
_NLP_SOLVERS = ("ipopt", "pounce", "cyipopt")
_INSTALL = {
    "highs": "pip install highspy",
    "glpk": "apt install glpk-utils` or `conda install -c conda-forge glpk",
    "cbc": "apt install coinor-cbc` or `conda install -c conda-forge coincbc",
    "scip": "pip install pyscipopt",
    "gurobi": "pip install gurobipy",
    "cplex": "pip install cplex",
    "xpress": "pip install xpress",
    "mosek": "pip install mosek",
    "cyipopt": 'pip install "pyomo-frac[cyipopt]"',
    "ipopt": "pip install idaes-pse && idaes get-extensions",
    "pounce": "pip install pyomo-pounce",
}
# Names that were found, each with its PATH. To ask again would wait for the solves of other threads.
_found: set[tuple[str, str | None]] = set()


@dataclass(frozen=True)
class Source:
    """A solver that was found: a name from which to make any number of objects, or the user's one object."""

    solver: Any
    executable: str | None = None

    def create(self) -> Any:
        name = self.solver
        if not isinstance(name, str):
            return name
        if self.executable and idaes.library_paths(self.executable):
            return idaes.IdaesIpopt(executable=self.executable)
        if name.startswith("pounce"):
            with contextlib.suppress(ImportError):
                import_silenced("pyomo_pounce")
        if name not in SolverFactory and name in NewSolverFactory:
            return NewSolverFactory(name)
        solver = SolverFactory(name, **({"executable": self.executable} if self.executable else {}))
        if isinstance(solver, PersistentSolver) and (name, os.getenv("PATH")) in _found:
            # Pyomo asks twice in each solve, and the answer can take longer than a small LP.
            solver.available = lambda exception_flag=True: True
        return solver

    def works(self) -> bool:
        key = (self.solver, os.getenv("PATH")) if isinstance(self.solver, str) else None
        if key in _found:
            return True
        # Asking a solver redirects the output of the process, or starts and frees its library.
        with exclusive_use(None if key else self.solver, math.inf), quiet():
            try:
                solver = self.create()
                if isinstance(solver, OptSolver | LegacySolverWrapper | UnknownSolver):
                    # Without the flag, Pyomo swaps the logging handlers of all threads.
                    works = bool(solver.available(exception_flag=True))
                else:
                    works = bool(solver.available())
            except Exception:
                # Each interface has its own error for "not here".
                return False
        if works and key:
            _found.add(key)
        return works


@functools.cache
def _ipopt_runs(executable: str) -> bool:
    """A downloaded Ipopt often lacks a shared library, which Pyomo's own test does not notice."""
    environment = os.environ | idaes.library_paths(executable)
    try:
        subprocess.run([executable, "-v"], capture_output=True, timeout=10, env=environment, check=True)
    except (OSError, subprocess.SubprocessError):
        return False
    return True


@functools.cache
def _cyipopt_loads() -> bool:
    try:
        importlib.import_module("cyipopt")
    except (ImportError, OSError, ValueError):
        # ValueError comes from a build for another NumPy.
        return False
    return True


@functools.cache
def _pounce_runs() -> bool:
    return Source("pounce").works()


def find(name: str) -> Source | None:
    """The solver called `name`, through its persistent interface if that works."""
    if name == "pounce":
        return Source(name) if _pounce_runs() else None
    if name == "cyipopt":
        return Source(name) if _cyipopt_loads() else None
    if name == "ipopt":
        places = shutil.which("ipopt"), shutil.which("ipopt", path=idaes.binaries())
        return next((Source(name, place) for place in places if place and _ipopt_runs(place)), None)
    names = [f"{name}_persistent", name] if f"{name}_persistent" in SolverFactory else [name]
    return next((source for source in map(Source, names) if source.works()), None)


def find_nlp_solver() -> Source | None:
    """Ipopt, else POUNCE, else cyipopt, else None."""
    return next(filter(None, map(find, _NLP_SOLVERS)), None)


def require(solver: Any, option: str) -> Source:
    """The source of a solver that the user gave by name or as an object."""
    if isinstance(solver, str):
        name, source = solver, find(solver)
    else:
        name = str(getattr(solver, "name", type(solver).__name__))
        source = Source(solver) if not hasattr(solver, "available") or Source(solver).works() else None
    if source is not None:
        return source
    command = next((command for known, command in _INSTALL.items() if known in name.lower()), None)
    advice = f"Install it with `{command}`." if command else "Check the name, and that it is on PATH."
    if name == "ipopt":
        advice += f" Without that download, use nlp_solver='cyipopt' after `{_INSTALL['cyipopt']}`."
    raise SubsolverError(
        f"The solver '{name}', given as {option}, is not available. {advice} "
        "pyomo_frac.available_subsolvers() lists the solvers that were found."
    )


def available_subsolvers() -> dict[str, list[str]]:
    """The well-known solvers found here, as names for the options `lp_solver` and `nlp_solver`."""
    return {
        "lp_solver": [name for name in _LP_SOLVERS if find(name)],
        "nlp_solver": [name for name in _NLP_SOLVERS if find(name)],
    }
