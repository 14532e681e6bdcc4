"""fracopt with several worker processes against one. Starting the workers is part of the time."""

import heapq
from collections.abc import Sequence
from typing import Any

from benchmarks.commands.selection import select, suite_parser
from benchmarks.harness.comparison import agreement
from benchmarks.harness.measuring import measure
from benchmarks.harness.tables import duration, figure, print_header, print_row, time_ratio, verdict

#: Two workers should gain this factor on a solve that takes one worker more than LONG_SOLVE seconds.
TARGET, LONG_SOLVE = 1.8, 60
ESTIMATED = (16, 128)


def estimate(subtrees: Sequence[dict[str, Any]], workers: int) -> float:
    """The seconds that the recorded subtrees would take on `workers`, each after those that it came from.

    It keeps the serial start and the sizes of the subtrees, and leaves out the cost of sending them.
    """
    free = [subtrees[0]["time"] - subtrees[0]["seconds"]] * workers
    ends: dict[int, float] = {}
    for record in subtrees:
        start = max([heapq.heappop(free), *(ends[source] for source in record["after"])])
        ends[record["subtree"]] = start + record["seconds"]
        heapq.heappush(free, ends[record["subtree"]])
    return max(ends.values())


def main(command_line: Sequence[str] | None = None) -> None:
    parser = suite_parser("benchmarks.workers", __doc__)
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args(command_line)
    selections = select(parser, arguments)
    columns = (
        "Seconds, 1 worker",
        f"Seconds, {arguments.workers} workers",
        "Nodes",
        "Speed-up",
        "Optima agree",
    )
    print_header(
        "Instance",
        *columns,
        f"At least {TARGET}, if over {LONG_SOLVE} s",
        *(f"Estimate for {count}" for count in ESTIMATED),
    )
    for _, suite, instances, _ in selections:
        for instance in instances:
            one, many = (measure(suite.job(instance, workers=count)) for count in (1, arguments.workers))
            met = many.proved and one.seconds >= TARGET * many.seconds
            judged = verdict(met if met or one.proved else None) if one.seconds > LONG_SOLVE else None
            work = duration(one), duration(many), f"{one.nodes} to {many.nodes}"
            guesses = [
                figure(one.seconds / estimate(many.subtrees, count)) if many.subtrees else None
                for count in ESTIMATED
            ]
            print_row(instance.name, *work, time_ratio(one, many), agreement(one, many), judged, *guesses)
