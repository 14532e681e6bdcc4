"""Real models of WaterTAP, IDAES, PrOMMiS and pyStoNED, each as it stands when its author optimizes it.

The packages' own scripts build and initialize them. They ask for Ipopt, whose executable pip does not
install, so another solver answers under its names. Install the extra `frameworks`, and for `methanol` and
`diafiltration` run `pip install --no-deps idaes-examples prommis`.
"""

import contextlib
import importlib
import io
import logging
import tempfile
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import pyomo.environ as pyo
from pyomo.opt import SolverResults

from benchmarks.models.modelling import Model
from benchmarks.peers.local import pounce_on_scaled_model

_IPOPT_NAMES = "ipopt", "ipopt_v2", "ipopt-watertap"
_WATERTAP = "watertap.flowsheets."


class _Reached(BaseException):
    """Leaves a script with its model. No `except Exception` in the script can catch it."""


def _objective(block: Any) -> Any:
    return next(block.component_data_objects(pyo.Objective, active=True), None)


def _initialize_locally(solver: Any, block: Any, **keywords: Any) -> Any:
    results = SolverResults()
    has_rows = next(block.component_data_objects(pyo.Constraint, active=True), None) is not None
    is_solved = not has_rows or pounce_on_scaled_model(block, 60)
    results.solver.status = pyo.SolverStatus.ok if is_solved else pyo.SolverStatus.warning
    results.solver.termination_condition = "optimal" if is_solved else "other"
    return results


@contextlib.contextmanager
def standing_in_for_ipopt(solve: Callable[..., Any] = _initialize_locally) -> Iterator[None]:
    """Send every solve that asks for Ipopt to `solve(solver, block, **keywords)`, and silence the scripts."""
    # These imports register the names, which must happen before they are taken over.
    for module in ("idaes.core.solvers", "watertap_solvers"):
        importlib.import_module(module)
    stand_in = type("StandIn", (pyo.SolverFactory.get_class("fracopt"),), {"solve": solve})
    logging.disable(logging.WARNING)
    try:
        with (
            mock.patch.dict(pyo.SolverFactory._cls, dict.fromkeys(_IPOPT_NAMES, stand_in)),
            tempfile.TemporaryDirectory() as folder,
            contextlib.chdir(folder),
            contextlib.redirect_stdout(io.StringIO()),
        ):
            yield
    finally:
        logging.disable(logging.NOTSET)


def before_optimizing(
    module: str,
    run: Callable[[Any], object] = lambda script: script.main(),
    is_the_goal: Callable[[Any], bool] = lambda objective: True,
    initialize: Callable[..., Any] = _initialize_locally,
) -> Model:
    """Run a script until it solves its whole model for an objective, and return that model unsolved."""

    def solve(solver: Any, block: Any, **keywords: Any) -> Any:
        if block is block.model() and (objective := _objective(block)) is not None and is_the_goal(objective):
            raise _Reached(block)
        return initialize(solver, block, **keywords)

    try:
        with standing_in_for_ipopt(solve):
            run(importlib.import_module(module))
    except _Reached as reached:
        return reached.args[0]
    raise RuntimeError(f"{module} ended without optimizing")


def watertap(flowsheet: str, **arguments: Any) -> Model:
    """A flowsheet whose `main` minimizes the levelised cost of water."""
    return before_optimizing(_WATERTAP + flowsheet, lambda script: script.main(**arguments))


def osmosis(recovery_device: str) -> Model:
    return before_optimizing(
        _WATERTAP + "RO_with_energy_recovery.RO_with_energy_recovery",
        lambda script: script.main(erd_type=script.ERDtype[recovery_device]),
    )


def vapour_compression() -> Model:
    """The local peer cannot load IDAES's external `cbrt`, so both solvers get a power in its place."""

    def power(library: str, function: str, arg_units: list[Any]) -> Callable[[Any], Any]:
        return lambda difference: (difference / arg_units[0]) ** (1 / 3)

    parts = "watertap.unit_models.mvc.components."
    users = "idaes.models.unit_models.heat_exchanger", parts + "evaporator", parts + "lmtd_chen_callback"
    with contextlib.ExitStack() as patches:
        for module in users:
            patches.enter_context(
                mock.patch.object(importlib.import_module(module), "ExternalFunction", power)
            )
        # The script first minimizes the external heat, only to get a feasible point.
        return before_optimizing(
            _WATERTAP + "mvc.mvc_single_stage",
            is_the_goal=lambda objective: "Q_ext" not in str(objective.expr)[:40],
        )


def methanol() -> Model:
    """The script frees the reactor's conversion when it turns from simulating to optimizing."""
    return before_optimizing(
        "idaes_examples.notebooks.docs.flowsheets.methanol_flowsheet",
        lambda script: script.main(pyo.ConcreteModel()),
        lambda objective: not objective.model().fs.R101.conversion.fixed,
    )


def diafiltration() -> Model:
    """The script's `main` also runs diagnostics that need IDAES's binaries, so its steps are called here."""

    def run(script: Any) -> None:
        model = script.build_model()
        for step in (
            script.add_costing,
            script.initialize_model,
            script.solve_model,
            script.unfix_opt_variables,
        ):
            step(model)
        script.add_product_constraints(model, Li_recovery_bound=0.95, Co_recovery_bound=0.635)
        script.add_objective(model)
        script.solve_model(model)

    return before_optimizing("prommis.nanofiltration.diafiltration", run)


def frontier_regression() -> Model:
    """A convex cost function, fitted by least squares to pyStoNED's data on Finnish electricity firms."""
    from pystoned import CNLS, constant, dataset

    firms = dataset.load_Finnish_electricity_firm(
        x_select=["Energy", "Length", "Customers"], y_select=["TOTEX"]
    )
    return CNLS.CNLS(firms.y, firms.x, None, constant.CET_ADDI, constant.FUN_COST, constant.RTS_VRS).__model__
