"""A program written against a release keeps working: today's surface holds all of the release's."""

import public_surface
import pyomo.environ as pyo
import pytest
from released import each_entry, each_release

import pyomo_frac


def still_callable(old, new):
    """Whether every call that fitted the old parameters fits the new ones, and means the same."""
    old, new = ([tuple(each.split(" ", 2)) for each in parameters] for parameters in (old, new))
    before, after = ([p[0] for p in parameters if p[1].startswith("POSITIONAL")] for parameters in (old, new))
    # A parameter may gain a default, but not change or lose one.
    kept = all(any(now[: len(then)] == then for now in new) for then in old)
    optional = all(len(now) == 3 or now[1].startswith("VAR") or now in old for now in new)
    return kept and optional and after[: len(before)] == before


def test_changes_that_break_a_call_are_noticed():
    old = ["a POSITIONAL_OR_KEYWORD", "b POSITIONAL_OR_KEYWORD 1"]
    assert still_callable(old, [*old, "c KEYWORD_ONLY None"])
    assert not still_callable(old, [*old, "c KEYWORD_ONLY"])
    assert not still_callable(old, [old[0], "c POSITIONAL_OR_KEYWORD 0", old[1]])
    assert not still_callable(old, [old[0], "b POSITIONAL_OR_KEYWORD 2"])
    assert not still_callable(old, old[:1])


@each_release
def test_every_name_and_signature_stays(release):
    then, now = release.surface["names"], public_surface.names()
    assert not then.keys() - now.keys()
    changed = {
        name: now[name] for name, old in then.items() if old and not still_callable(old, now[name] or [])
    }
    assert not changed


@each_entry("defaults", "solver")
def test_every_option_stays_with_its_default(release, solver):
    then, now = release.surface["defaults"][solver], public_surface.defaults()[solver]
    assert {option: now.get(option) for option in then} == then


@each_release
@pytest.mark.parametrize(
    "keywords",
    [
        {"timelimit": 100, "options": {"rel_gap": "1e-3"}, "solver_options": {"seed": 1}},
        {"options_string": "rel_gap=1e-3 warmstart=true node_limit=none"},
        {"smoothing": "recursive", "variant": "unconstrained", "lp_solver": "highs", "nlp_solver": None},
        {"smoothing": None, "variant": "switch"},
        {"keepfiles": True, "solnfile": None, "solver_io": None, "suffixes": [], "report_timing": False},
        {"executable": None, "validate": True, "file_determinism": 1, "io_options": {}, "writer_config": {}},
        {"skip_trivial_constraints": True, "use_signal_handling": True},
    ],
)
def test_every_spelling_of_an_option_is_taken(release, keywords):
    model, _ = release.load("classic_results")
    assert pyo.check_optimal_termination(pyo.SolverFactory("fracopt").solve(model, **keywords))


@each_entry("trace_keys", "method")
def test_every_method_stays_with_its_trace_keys(release, method):
    model, then = release.load("reports")[method]
    results = pyo.SolverFactory("fracopt").solve(model, method=method, rel_gap=1e-2)
    now = pyomo_frac.report(results)
    assert (now.status, now.method) == ("optimal", method)
    assert now.value == pytest.approx(then.value, rel=2e-2)
    assert set().union(*now.trace) >= set(release.surface["trace_keys"][method])


@each_release
def test_every_transformation_takes_its_options_and_names_its_components_as_before(release):
    def components(model):
        return {(part.name, part.ctype, part.active) for part in model.component_objects()}

    for case in release.load("transformations"):
        now = pyo.TransformationFactory(case["name"]).create_using(case["original"], **case["options"])
        assert components(now) >= components(case["transformed"]), (case["name"], case["options"])
