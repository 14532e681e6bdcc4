"""Real models of WaterTAP and IDAES, with fracopt where they ask for Ipopt."""

import contextlib
import io
from pathlib import Path

import pyomo.environ as pyo
import pytest
from idaes.core import FlowsheetBlock
from idaes.core.initialization import BlockTriangularizationInitializer, InitializationStatus
from idaes.core.solvers import get_solver
from idaes.models.properties.activity_coeff_models.BTX_activity_coeff_VLE import BTXParameterBlock
from idaes.models.unit_models import Flash
from pages import outputs, script

import pyomo_frac
from benchmarks.models import frameworks


def test_reverse_osmosis_is_proved_at_the_cost_that_a_local_solver_finds():
    model, local = (frameworks.osmosis("pump_as_turbine") for _ in range(2))
    assert frameworks.pounce_on_scaled_model(local, 100)
    report = pyomo_frac.report(get_solver("fracopt", {"rel_gap": 1e-4, "tol": 1e-8}).solve(model))
    assert report.status == "optimal"
    assert report.value == pytest.approx(pyo.value(local.fs.costing.LCOW), rel=1e-6)
    assert "eliminated variables" in report.rewritings


def test_the_guide_shows_what_its_example_prints():
    text = (Path(__file__).parents[2] / "docs/guides/flowsheets.md").read_text()
    with frameworks.standing_in_for_ipopt(), contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(script(text, "py"), {})
    (shown,) = outputs(text, "py")
    assert printed.getvalue().endswith(shown)


def benzene_and_toluene_flash():
    model = pyo.ConcreteModel()
    model.fs = FlowsheetBlock(dynamic=False)
    model.fs.mixture = BTXParameterBlock(valid_phase=("Liq", "Vap"), activity_coeff_model="Ideal")
    model.fs.flash = flash = Flash(property_package=model.fs.mixture)
    flash.inlet.flow_mol.fix(1)
    flash.inlet.temperature.fix(368)
    flash.inlet.pressure.fix(101325)
    flash.inlet.mole_frac_comp[0, :].fix(0.5)
    flash.heat_duty.fix(0)
    flash.deltaP.fix(0)
    return model


def assert_is_the_known_split(flash):
    """The figures are those of IDAES's own tests of this unit."""
    assert pyo.value(flash.vap_outlet.flow_mol[0]) == pytest.approx(0.396, abs=1e-3)
    assert pyo.value(flash.liq_outlet.mole_frac_comp[0, "benzene"]) == pytest.approx(0.412, abs=1e-3)


def test_a_unit_initializes_with_ipopts_options():
    model = benzene_and_toluene_flash()
    flash = model.fs.flash
    flash.initialize(solver="fracopt", optarg={"tol": 1e-6, "max_iter": 200, "linear_solver": "ma57"})
    assert_is_the_known_split(flash)


def test_block_triangularization():
    model = benzene_and_toluene_flash()
    flash = model.fs.flash
    assert (
        BlockTriangularizationInitializer(block_solver="fracopt").initialize(flash) == InitializationStatus.Ok
    )
    assert_is_the_known_split(flash)
