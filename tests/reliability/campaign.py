"""Solves many random models of every family and checks each claim: python tests/reliability/campaign.py"""

import argparse
import ast
import sys
import time
import traceback
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

sys.path.insert(0, str(Path(__file__).parent.parent))

import numpy as np
import pytest
from drafts import Draw
from exact_model import ExactModel
from handicaps import treat_as_large
from oracles import PROVED, REFUSALS, best_value, fault_in, refusal_status, solve
from random_models import CLASSES, EVERYDAY, HARSH, OUTCOMES, SCRIPTED, STRUCTURED, random_model
from scripts import Script, WrongResult

GROUPS = {
    "harsh": list(HARSH),
    "structured": list(STRUCTURED),
    "outcomes": list(OUTCOMES),
    "ordinary": list(CLASSES),
    "everyday": [*SCRIPTED, *EVERYDAY],
}
#: Models are dealt in turn.
FAMILIES = [kind for group in GROUPS.values() for kind in group]


class Outcome(NamedTuple):
    status: str
    fault: str | None
    message: str
    solver_seconds: float
    oracle_seconds: float = 0.0


def _place_of(error):
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__} at {Path(frame.filename).name}:{frame.lineno}: {error}"


def _attempt_script(kind, seed, options, verbose):
    script, start, fault = Script(**options), time.perf_counter(), None
    try:
        with np.errstate(all="ignore"):
            SCRIPTED[kind](Draw(f"{kind}-{seed}"), script)
        status, message = script.least_proved.status, script.least_proved.message
    except WrongResult as error:
        status, fault, message = script.reports[-1].status, str(error), ""
    except REFUSALS as error:
        status, message = refusal_status({}, error), str(error)
    except Exception as error:
        if verbose:
            traceback.print_exc()
        status, fault, message = "crash", _place_of(error), ""
    if verbose:
        print(*script.lines, sep="\n")
    oracle_seconds = time.perf_counter() - start - script.solver_seconds
    return Outcome(status, fault, message, script.solver_seconds, oracle_seconds)


def _attempt_case(model, scip_seconds, options, verbose):
    case, start = random_model(*model), time.perf_counter()
    try:
        with np.errstate(all="ignore"):
            report, point = solve(case, **options)
    except REFUSALS as error:
        return Outcome(refusal_status(case, error), None, str(error), time.perf_counter() - start)
    except Exception as error:
        if verbose:
            traceback.print_exc()
        return Outcome("crash", _place_of(error), "", time.perf_counter() - start)
    solved = time.perf_counter()
    if verbose:
        print(report)
        if report.value is not None:
            print("Point   ", dict(zip(case["vars"], point.tolist(), strict=True)))
    try:
        fault = fault_in(case, report, point, scip_seconds, **options)
    except Exception as error:  # One model must not end a long run, nor pass unjudged.
        fault = f"the oracle failed: {_place_of(error)}"
    return Outcome(report.status, fault, report.message, solved - start, time.perf_counter() - solved)


def attempt(model, scip_seconds, options, verbose=False, as_if_large=False):
    """Solve and judge the model with this family and seed."""
    with pytest.MonkeyPatch.context() as monkeypatch:
        if as_if_large:
            treat_as_large(monkeypatch)
        if model[0] in SCRIPTED:
            outcome = _attempt_script(*model, options, verbose)
        else:
            outcome = _attempt_case(model, scip_seconds, options, verbose)
    # The status `error` claims nothing, but no everyday model is hard enough to excuse it.
    if outcome.status == "error" and model[0] in GROUPS["everyday"]:
        return outcome._replace(fault=outcome.fault or f"the status is error: {outcome.message}")
    return outcome


def _print_case(model):
    case = random_model(*model)
    for key, value in case.items():
        if key != "search":
            print(f"{key} = {value!r}")
    if case.get("status", "optimal") == "optimal":
        exact = ExactModel(case)
        print(f"The oracle's best value is {exact.sign * float(best_value(exact))!r}")


def show(model, work):
    if model[0] not in SCRIPTED:
        _print_case(model)
    outcome = work(model, verbose=True)
    print(f"{outcome.status}: {outcome.fault or outcome.message}")
    return int(bool(outcome.fault) or outcome.status not in PROVED)


def tally(models, outcomes):
    """Print a line for each model that needs a look, and count the outcomes of each family."""
    counts = defaultdict(Counter)
    for (kind, seed), outcome in zip(models, outcomes, strict=True):
        status, fault = outcome.status, outcome.fault
        for row in (kind, "all"):
            counts[row].update(["models", status if status in PROVED else "not proved"])
            counts[row].update(
                {
                    "faults": int(bool(fault)),
                    "solver s": outcome.solver_seconds,
                    "oracle s": outcome.oracle_seconds,
                }
            )
        if fault or status not in PROVED:
            note = " ".join((f"FAULT {fault}" if fault else outcome.message).split())
            print(f"{kind} {seed}: {status}, {outcome.solver_seconds:.2f} s. {note[:120]}", flush=True)
    return counts


def print_table(counts, families):
    columns, clocks = ("models", *PROVED, "not proved", "faults"), ("solver s", "oracle s")
    print("| family |", " | ".join(columns + clocks), "|\n|---" + "|---:" * len(columns + clocks) + "|")
    for row in (*families, "all"):
        cells = [str(counts[row][column]) for column in columns] + [f"{counts[row][c]:.1f}" for c in clocks]
        print(f"| {row} |", " | ".join(cells), "|")


def setting(text):
    name, value = text.split("=", 1)
    try:
        return name, ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return name, value


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--models", type=int, default=5000, help="how many in all")
    add("--first-seed", type=int, default=100_000)
    add("--seconds", type=float, default=10, help="the time limit of each solve")
    add("--scip-seconds", type=float, default=0, help="also ask SCIP about models without an exact search")
    add("--processes", type=int, default=2)
    add(
        "--only",
        nargs="+",
        choices=[*GROUPS, *FAMILIES],
        default=FAMILIES,
        metavar="FAMILY",
        help="%(choices)s",
    )
    add("--set", type=setting, action="append", default=[], metavar="OPTION=VALUE", help="a solver option")
    add("--as-if-large", action="store_true", help="keep enumeration from taking small integer models")
    add("--show", nargs=2, metavar=("FAMILY", "SEED"), help="print and solve one model")
    asked = parser.parse_args(arguments)
    options = {"time_limit": asked.seconds, **dict(asked.set)}
    work = partial(attempt, scip_seconds=asked.scip_seconds, options=options, as_if_large=asked.as_if_large)
    if asked.show:
        kind, seed = asked.show
        if kind not in FAMILIES or not seed.isdigit():
            parser.error(f"--show takes a family and a whole number. The families are {', '.join(FAMILIES)}")
        return show((kind, int(seed)), work)

    families = list(dict.fromkeys(kind for name in asked.only for kind in GROUPS.get(name, [name])))
    models = [
        (families[n % len(families)], asked.first_seed + n // len(families)) for n in range(asked.models)
    ]
    if asked.processes == 1:
        counts = tally(models, map(work, models))
    else:
        with ProcessPoolExecutor(asked.processes) as pool:
            counts = tally(models, pool.map(work, models, chunksize=8))
    print_table(counts, families)
    return int(counts["all"]["faults"] > 0 or counts["all"]["not proved"] > 0.01 * asked.models)


if __name__ == "__main__":
    sys.exit(main())
