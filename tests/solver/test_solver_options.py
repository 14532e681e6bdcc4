"""Every way to give an option, and what happens to bad ones."""

import dataclasses
import io
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory

import pyomo_frac
from pyomo_frac import OptionError
from pyomo_frac.engines import solving
from pyomo_frac.run.settings import Settings
from pyomo_frac.solver.options import SETTINGS

FACTORIES = pytest.mark.parametrize("factory", [pyo.SolverFactory, NewSolverFactory], ids=["classic", "new"])


def line():
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(bounds=(1, 2)), pyo.Var(bounds=(1, 3)), pyo.Var(bounds=(-1, 3))
    m.goal = pyo.Objective(expr=m.x / m.y + m.z)
    return m


@pytest.fixture
def runs(monkeypatch):
    """The run of each solve."""
    seen, solve = [], solving.solve
    monkeypatch.setattr(solving, "solve", lambda run: (seen.append(run), solve(run)))
    return seen


def test_the_options_match_the_settings():
    internal = {"backend", "local_solver", "local_solver_chosen", "epsilon_follows_gap"}
    defaults = {f.name: f.default for f in dataclasses.fields(Settings) if f.name not in internal}
    assert {name: option.default for name, option in SETTINGS.items()} == defaults


@FACTORIES
def test_the_nearest_spelling_wins_and_nothing_leaks(factory, runs):
    solver = factory("fracopt", rel_gap=0.1)
    solver.solve(line())
    solver.config.rel_gap = 0.2
    solver.solve(line())
    solver.options["rel_gap"] = 0.3
    solver.solve(line(), options={"rel_gap": 0.4}, rel_gap=0.5, timelimit=100)
    solver.solve(line(), options={"rel_gap": 0.4, "seed": 7})
    solver.solve(line())
    solver.options = {}
    solver.solve(line())
    assert [run.settings.rel_gap for run in runs] == [0.1, 0.2, 0.5, 0.4, 0.3, 0.2]
    assert [run.settings.seed for run in runs] == [0, 0, 0, 7, 0, 0]
    assert [run.clock.remaining <= 100 for run in runs] == [False, False, True, False, False, False]
    assert factory("fracopt").config.rel_gap == 1e-6


def test_text_is_converted(runs):
    solver = pyo.SolverFactory("fracopt_v2", options={"abs_gap": "1e-5"})
    solver.set_options("node_limit=1e3 normalize=True reduce_ranges=false smoothing=off time_limit=50")
    solver.solve(line(), timelimit=None, nlp_solver="none", lp_options="random_seed=3", tee="False")
    settings = runs[0].settings
    assert (settings.abs_gap, settings.node_limit, settings.smoothing) == (1e-5, 1000, None)
    assert settings.normalize is True and settings.reduce_ranges is False
    assert settings.local_solver is None
    assert settings.backend.args == ({"random_seed": 3},)
    assert runs[0].clock.remaining <= 50


@FACTORIES
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"relgap": 1}, "Did you mean 'rel_gap'"),
        ({"options": {"MIPGap": 1}}, "Did you mean 'rel_gap'"),
        ({"mip_abs_gap": 1}, "Did you mean 'abs_gap'"),
        ({"options": {"time_limt": 1}}, "Did you mean 'time_limit'"),
        ({"method": "branch_bound"}, "Did you mean 'branch_and_bound'"),
        ({"smoothing": "entropic"}, "Did you mean 'entropy'"),
        ({"rel_gap": -1}, "rel_gap.*at least 0"),
        ({"time_limit": float("nan")}, "time_limit"),
        ({"node_limit": 1.5}, "an integer"),
        ({"workers": 0}, "at least 1"),
        ({"callback": 3}, "a function"),
        ({"executor": "dask"}, "Executor"),
        ({"lp_solver": 3}, "Pyomo solver"),
        ({"lp_options": "fast"}, "name=value"),
        ({"warmstart": "maybe"}, "True or False"),
        ({"logfile": "no/such/folder/log"}, "logfile"),
    ],
)
def test_bad_options_are_refused(factory, options, message):
    with pytest.raises(OptionError, match=message):
        factory("fracopt").solve(line(), **options)


def test_bad_options_are_refused_wherever_they_are_given():
    with pytest.raises(OptionError, match="rel_gap"):
        pyo.SolverFactory("fracopt", relgap=1).solve(line())
    with pytest.raises(OptionError, match="rel_gap"):
        NewSolverFactory("fracopt", relgap=1)
    with pytest.raises(OptionError, match="rel_gap"):
        pyo.SolverFactory("fracopt").config.relgap = 1


def test_standard_keywords_are_harmless(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    standard = {
        "keepfiles": True,
        "symbolic_solver_labels": True,
        "report_timing": True,
        "suffixes": ["dual"],
    }
    results = pyo.SolverFactory("fracopt", solver_io="python").solve(line(), solver_io=None, **standard)
    assert pyo.check_optimal_termination(results)
    assert list(tmp_path.iterdir()) == []


@FACTORIES
def test_objects_are_not_copied(factory, runs):
    class Counter:
        def __init__(self):
            self.calls, self.lock = 0, threading.Lock()

        def __call__(self, progress):
            self.calls += 1

    counter, glpk = Counter(), pyo.SolverFactory("glpk")
    with ThreadPoolExecutor(1) as executor:
        solver = factory("fracopt", callback=counter)
        solver.options["executor"] = executor
        solver.solve(line(), lp_solver=glpk)
    assert counter.calls > 0
    assert runs[0].settings.executor is executor
    assert runs[0].settings.backend.args[0].solver is glpk


def test_settings_with_named_subsolvers_can_be_sent_to_a_worker(runs):
    pyo.SolverFactory("fracopt").solve(line(), lp_solver="glpk", nlp_solver="pounce")
    settings = pickle.loads(pickle.dumps(runs[0].settings))
    assert settings.local_solver_chosen and settings.local_solver.is_available


@pytest.mark.parametrize("option", ["lp_solver", "nlp_solver"])
def test_a_missing_subsolver_is_refused_before_solving(option, runs):
    with pytest.raises(pyomo_frac.SubsolverError, match=option):
        pyo.SolverFactory("fracopt").solve(line(), **{option: "no_such_solver"})
    assert runs == []


def test_warmstart_takes_the_current_values(runs):
    for warmstart in (False, True):
        m = line()
        m.x.value = 1.5
        pyo.SolverFactory("fracopt").solve(m, warmstart=warmstart)
    assert runs[0].start is None
    assert sorted(runs[1].start) == [0, 1, 1.5]


def test_the_log_goes_to_every_destination(tmp_path, capsys):
    solver, stream = pyo.SolverFactory("fracopt"), io.StringIO()
    solver.solve(line())
    assert capsys.readouterr().out == ""
    solver.solve(line(), tee=[True, stream], logfile=tmp_path / "log")
    text = capsys.readouterr().out
    assert text == stream.getvalue() == (tmp_path / "log").read_text()
    assert all(word in text for word in ("3 variables", "Incumbent", "optimal", "-0.66666666"))
