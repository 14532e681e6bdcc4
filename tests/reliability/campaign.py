"""Solves many random models of every class and checks each claim: python tests/reliability/campaign.py"""

import argparse
import sys
import traceback
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))

import numpy as np
from oracles import judge
from random_models import CLASSES, random_model

PROVED = ("optimal", "infeasible", "unbounded")


def attempt(number, first_seed, seconds, scip_seconds):
    kind, seed = list(CLASSES)[number % len(CLASSES)], first_seed + number // len(CLASSES)
    try:
        with np.errstate(all="ignore"):
            return kind, seed, *judge(random_model(kind, seed), scip_seconds, time_limit=seconds)
    except Exception:
        return kind, seed, "crash", traceback.format_exc()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=5000)
    parser.add_argument("--first-seed", type=int, default=100_000)
    parser.add_argument("--seconds", type=float, default=10, help="the time limit of each solve")
    parser.add_argument("--scip-seconds", type=float, default=0.3)
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    work = partial(
        attempt, first_seed=options.first_seed, seconds=options.seconds, scip_seconds=options.scip_seconds
    )
    counts = defaultdict(Counter)
    with ProcessPoolExecutor(options.processes) as pool:
        for kind, seed, status, fault in pool.map(work, range(options.models), chunksize=len(CLASSES)):
            for row in (kind, "all"):
                counts[row].update(
                    ["models", status if status in PROVED else "not proved"] + ["faults"] * bool(fault)
                )
            if fault or status not in PROVED:
                print(f"{kind} {seed}: {status}. {fault or ''}", flush=True)
    columns = ("models", *PROVED, "not proved", "faults")
    print("| class |", " | ".join(columns), "|\n|---" + "|---:" * len(columns) + "|")
    for row in (*CLASSES, "all"):
        print(f"| {row} |", " | ".join(str(counts[row][column]) for column in columns), "|")
    return int(counts["all"]["faults"] > 0 or counts["all"]["not proved"] > 0.01 * options.models)


if __name__ == "__main__":
    sys.exit(main())
