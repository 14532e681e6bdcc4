"""Finding subsolvers, and local solves on them."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.common import Executable
from pyomo_pounce import Pounce
from wheels import LEFT_OUT

import pyomo_frac
from pyomo_frac.heuristics.pyomo_nlp import PyomoLocalSolver
from pyomo_frac.reading import read
from pyomo_frac.subsolvers.external import discovery


@pytest.fixture
def pounce():
    return discovery.require("pounce", "nlp_solver").create().executable()


@pytest.fixture
def bare_machine(tmp_path, monkeypatch):
    """A folder on PATH and an IDAES folder, with no Ipopt in either."""
    folders = {"path": tmp_path / "path", "idaes": tmp_path / "idaes" / "bin"}
    for folder in folders.values():
        folder.mkdir(parents=True)
    monkeypatch.setenv("PATH", str(folders["path"]))
    monkeypatch.setenv("IDAES_DATA", str(tmp_path / "idaes"))
    yield folders
    # Pyomo remembers which executables it did not find.
    monkeypatch.undo()
    Executable.rehash()


def disc():
    """The least of (x + 2) / (y + 2) on the unit disc is (4 - sqrt(7)) / 3."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-1, 1)), pyo.Var(bounds=(-1, 1))
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= 1)
    m.goal = pyo.Objective(expr=(m.x + 2) / (m.y + 2))
    return read(m).problem


def assert_solves_the_disc(solver):
    x, y = solver.solve(disc(), np.zeros(2), 10.0)
    assert (x + 2) / (y + 2) == pytest.approx((4 - 7**0.5) / 3, abs=1e-8)
    assert x * x + y * y <= 1 + 1e-9


def test_pounce_is_the_default_without_ipopt(bare_machine):
    assert discovery.find_nlp_solver().solver == "pounce"
    assert_solves_the_disc(PyomoLocalSolver("auto"))


@pytest.mark.needs("cyipopt")
def test_cyipopt_is_the_last_default(bare_machine, monkeypatch):
    monkeypatch.setattr(discovery, "_pounce_runs", lambda: False)
    assert discovery.find_nlp_solver().solver == "cyipopt"
    assert_solves_the_disc(PyomoLocalSolver("auto"))
    monkeypatch.setattr(discovery, "_cyipopt_loads", lambda: False)
    assert not PyomoLocalSolver("auto").is_available


@pytest.mark.parametrize("place", ["path", "idaes"])
def test_ipopt_is_found_and_preferred(place, pounce, bare_machine):
    executable = bare_machine[place] / "ipopt"
    os.symlink(pounce, executable)
    assert discovery.find_nlp_solver() == discovery.Source("ipopt", str(executable))
    assert_solves_the_disc(PyomoLocalSolver("auto"))


def test_the_ipopt_of_idaes_gets_its_folder_on_the_library_path(pounce, bare_machine, monkeypatch):
    monkeypatch.setenv("LD_LIBRARY_PATH", "/own")
    executable = bare_machine["idaes"] / "ipopt"
    wanted = f"/own:{bare_machine['idaes'].resolve()}"
    executable.write_text(f'#!/bin/sh\n[ "$LD_LIBRARY_PATH" = "{wanted}" ] && exec "{pounce}" "$@"\n')
    executable.chmod(0o755)
    assert discovery.find_nlp_solver() == discovery.Source("ipopt", str(executable))
    assert_solves_the_disc(PyomoLocalSolver("auto"))
    assert os.environ["LD_LIBRARY_PATH"] == "/own"


def test_an_ipopt_that_does_not_run_is_passed_over(bare_machine):
    broken = bare_machine["path"] / "ipopt"
    broken.write_text("#!/bin/sh\necho 'cannot open liblapack.so.3.10' >&2\nexit 127\n")
    broken.chmod(0o755)
    assert shutil.which("ipopt") == str(broken)
    assert discovery.find_nlp_solver().solver == "pounce"


def test_a_solver_object_of_the_new_interface():
    assert_solves_the_disc(PyomoLocalSolver(Pounce()))


def test_a_failing_solver_gives_no_point_and_only_a_warning(caplog, capfd):
    solver = PyomoLocalSolver("pounce", {"no_such_option": 1})
    with pytest.warns(UserWarning, match="no_such_option"):
        assert solver.solve(disc(), np.zeros(2), 10.0) is None
    assert "no_such_option" in solver.failure
    assert not caplog.records
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "advice"), [("ipopt", "idaes get-extensions.*cyipopt"), ("glpkk", "glpk-utils"), ("abc", "PATH")]
)
def test_a_missing_solver_comes_with_advice(name, advice, bare_machine, caplog):
    with pytest.raises(pyomo_frac.SubsolverError, match=advice):
        discovery.require(name, "lp_solver")
    assert not caplog.records


def test_available_subsolvers(caplog):
    found = pyomo_frac.available_subsolvers()
    assert {"highs", "glpk", "cbc", "gurobi", "cplex", "xpress"} - LEFT_OUT <= set(found["lp_solver"])
    assert {"pounce", "cyipopt"} - LEFT_OUT <= set(found["nlp_solver"])
    assert not caplog.records


def test_looking_for_missing_solvers_prints_nothing(tmp_path):
    """Pyomo reports a failed import through a logger that it makes only then."""
    for name in ("gurobipy", "xpress"):
        (tmp_path / f"{name}.py").write_text("raise ModuleNotFoundError('not here')")
    script = (
        f"import sys; sys.path.insert(0, {str(tmp_path)!r}); import pyomo_frac; "
        "print({'gurobi', 'xpress'} & set(pyomo_frac.available_subsolvers()['lp_solver']))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("set()\n", "")
