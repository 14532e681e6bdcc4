"""The package as a user gets it: built into a wheel and installed outside the checkout."""

import configparser
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import executables
import pytest
from wheels import left_out

ROOT = Path(__file__).parents[2]
MODEL = """
import pyomo.environ as pyo

model = pyo.ConcreteModel()
model.x = pyo.Var(bounds=(0, 3))
model.goal = pyo.Objective(expr=(model.x + 1) / (model.x + 2) + 4 / (model.x + 1))
"""


def python(*arguments, folder):
    """Run Python in `folder`, where the installed wheel comes before any other copy of the package."""
    environment = {**os.environ, "PYTHONPATH": str(folder / "site")}
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    # Building from a copy leaves no build folder in the checkout.
    shutil.copytree(ROOT / "pyomo_frac", folder / "source" / "pyomo_frac")
    for name in ("setup.cfg", "pyproject.toml", "LICENSE", "README.md"):
        if (ROOT / name).exists():
            shutil.copy(ROOT / name, folder / "source")
    python("-m", "build", "--wheel", "--no-isolation", "--outdir", "dist", "source", folder=folder)
    (wheel,) = (folder / "dist").iterdir()
    python("-m", "pip", "install", "--no-deps", "--no-index", "--target", "site", wheel, folder=folder)
    (folder / "model.py").write_text(MODEL)
    return folder


def test_the_sdist_holds_all_that_its_tests_need(tmp_path):
    folders = ["pyomo_frac", "tests", "benchmarks", "docs", "examples"]
    for name in folders:
        shutil.copytree(ROOT / name, tmp_path / "source" / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("setup.cfg", "pyproject.toml", "MANIFEST.in", "LICENSE", "README.md"):
        shutil.copy(ROOT / name, tmp_path / "source")

    def files(root):
        return {path.relative_to(root) for name in folders for path in (root / name).rglob("*.*")}

    expected = files(tmp_path / "source")
    python("-m", "build", "--sdist", "--no-isolation", "--outdir", "dist", "source", folder=tmp_path)
    (sdist,) = (tmp_path / "dist").iterdir()
    python("-m", "tarfile", "--extract", sdist, "unpacked", folder=tmp_path)
    (unpacked,) = (tmp_path / "unpacked").iterdir()
    assert files(unpacked) == expected
    assert " passed" in python(
        "-m", "pytest", "tests/engines/test_cases.py", "-k", "jiao and default", folder=unpacked
    )


def test_every_requirement_has_a_minimum_version():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    assert [line for line in setup["options"]["install_requires"].split() if ">=" not in line] == []


@pytest.mark.parametrize(
    ("system", "machine", "version", "expected"),
    [
        ("linux", "x86_64", "3.11", set()),
        ("linux", "x86_64", "3.13", set()),
        ("linux", "x86_64", "3.14", {"cyipopt"}),
        ("darwin", "x86_64", "3.13", {"cyipopt", "mosek", "xpress"}),
    ],
)
def test_the_extra_test_leaves_out_only_solvers_without_wheels(system, machine, version, expected):
    assert left_out(sys_platform=system, platform_machine=machine, python_version=version) == expected


def test_the_tests_have_glpk_and_cbc_on_a_machine_without_them(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    executables.put_on_path()
    assert shutil.which("cbc") == str(executables.from_wheel("cbc"))
    tests = "tests/subsolvers/test_pyomo_backend.py", "-k", "glpk or cbc", "-p", "no:cacheprovider"
    monkeypatch.setenv("PATH", str(tmp_path))
    assert " passed" in python("-m", "pytest", *tests, folder=ROOT)


def test_the_wheel_holds_every_module(installed):
    def files(root):
        return {path.relative_to(root) for pattern in ("*.py", "py.typed") for path in root.rglob(pattern)}

    assert files(installed / "site" / "pyomo_frac") == files(installed / "source" / "pyomo_frac")


def test_the_wheel_solves_and_imports_its_core_only_then(installed):
    script = f"""{MODEL}
import sys, pyomo_frac
assert not {{"numpy", "scipy", "highspy"}} & sys.modules.keys()
results = pyo.SolverFactory("fracopt").solve(model, nlp_solver=None)
assert "scipy.stats" not in sys.modules
from pyomo.common.dependencies import scipy
assert scipy.stats.norm.cdf(0) == 0.5
print(pyomo_frac.report(results).value, pyomo_frac.__file__)
"""
    value, file = python("-c", script, folder=installed).split(maxsplit=1)
    assert float(value) == pytest.approx(1.8)
    assert Path(file).is_relative_to(installed / "site")


def test_the_pyomo_command_finds_the_solver(installed):
    command = (
        "solve",
        "--solver=fracopt",
        "--solver-options=rel_gap=1e-7 logfile=log",
        "--save-results=out.json",
    )
    python(
        "-m", "pyomo.scripting.pyomo_main", *command, "--results-format=json", "model.py", folder=installed
    )
    results = json.loads((installed / "out.json").read_text())
    assert results["Solver"][0]["Termination condition"] == "optimal"
    assert results["Solution"][1]["Variable"]["x"]["Value"] == pytest.approx(3)
    assert "optimal" in (installed / "log").read_text()
