"""fracopt with several worker processes against one. Starting the workers is part of the time."""

from collections.abc import Sequence

from benchmarks import solvers
from benchmarks.comparison import agreement
from benchmarks.measuring import Job, measure
from benchmarks.selection import select, suite_parser
from benchmarks.tables import duration, print_header, print_row, time_ratio, verdict

#: Two workers should gain this factor on a solve that takes one worker more than LONG_SOLVE seconds.
TARGET, LONG_SOLVE = 1.6, 20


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
    print_header("Instance", *columns, f"At least {TARGET}, if over {LONG_SOLVE} s")
    for _, suite, instances, _ in selections:
        for instance in instances:
            one, many = (
                measure(Job(instance.build, solvers.fracopt, suite.gap, suite.limit, {"workers": count}))
                for count in (1, arguments.workers)
            )
            met = many.proved and one.seconds >= TARGET * many.seconds
            judged = verdict(met if met or one.proved else None) if one.seconds > LONG_SOLVE else None
            work = duration(one), duration(many), f"{one.nodes} to {many.nodes}"
            print_row(instance.name, *work, time_ratio(one, many), agreement(one, many), judged)


if __name__ == "__main__":
    main()
