"""The tests that Pyomo runs on all of its own solvers, run on fracopt."""

import warnings

import pytest

from pyomo_frac.solver import FracOpt

with warnings.catch_warnings():
    warnings.simplefilter("ignore", pytest.PytestUnknownMarkWarning)
    from pyomo.contrib.solver.tests.solvers import test_solvers as generic

INAPPLICABLE = {
    "test_node_limit": "passes an option of HiGHS",
    "test_presolve_with_zero_coef": "configures the NL writer",
    "test_external_function": "fracopt refuses external functions",
    "test_fixed_vars_4": "its denominator takes both signs, which fracopt refuses",
}


def generic_tests():
    """Pyomo expands each test once for each solver. The copies lead back to the originals."""
    found = {}
    for case in (generic.TestDualSignConvention, generic.TestSolvers, generic.TestLegacySolverInterface):
        for copy in vars(case).values():
            original = _enclosed(copy)
            if original is not None and original.__name__ not in INAPPLICABLE:
                found[f"{case.__name__}.{original.__name__}"] = case, original
    return found


def _enclosed(copy):
    cells = (cell.cell_contents for cell in getattr(copy, "__closure__", None) or ())
    return next((cell for cell in cells if getattr(cell, "__name__", "").startswith("test_")), None)


TESTS = generic_tests()


def test_the_generic_tests_were_found():
    assert len(TESTS) >= 40


@pytest.mark.filterwarnings("ignore:fracopt leaves the suffix")
@pytest.mark.parametrize("name", TESTS)
def test_generic(name, monkeypatch):
    case, test = TESTS[name]
    monkeypatch.setattr(generic, "dual_solvers", [("fracopt", FracOpt)])
    arguments = ("fracopt", FracOpt, None)[: test.__code__.co_argcount - 1]
    test(case(), *arguments)
