"""The command-line arguments that choose instances, shared by the commands that run suites."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness.comparison import Instance
from benchmarks.suites import SUITES
from benchmarks.suites.suite import Suite


class Selection(NamedTuple):
    name: str
    #: With the gap and the limit of the command line.
    suite: Suite
    instances: list[Instance]
    #: How many instances the suite has before `--only`.
    size: int


def suite_parser(
    command: str, description: str | None, suites: list[str] | None = None
) -> argparse.ArgumentParser:
    """The command line names the suites, unless the command has `suites` of its own."""
    parser = argparse.ArgumentParser(prog=f"python -m {command}", description=description)
    if suites:
        parser.set_defaults(suites=suites)
    else:
        parser.add_argument("suites", nargs="+", choices=SUITES, metavar="SUITE", help=", ".join(SUITES))
    parser.add_argument("--data", type=Path, metavar="DIR", help="public data, as in models/public.py")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0], help="of generated suites (default 0)")
    parser.add_argument("--seconds", type=float, metavar="S", help="replaces the suite's time limit")
    parser.add_argument("--gap", type=float, help="replaces the suite's relative gap")
    parser.add_argument("--only", default="", metavar="TEXT", help="instances with this in their name")
    return parser


def select(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> list[Selection]:
    """Lists all instances at once, so that a mistake shows before hours of solving."""
    selections = []
    for name in arguments.suites:
        suite = SUITES[name]
        suite = replace(suite, gap=arguments.gap or suite.gap, limit=arguments.seconds or suite.limit)
        if suite.public and not (arguments.data and arguments.data.is_dir()):
            parser.error(f"the suite {name} needs --data with the folder of public data")
        sources = [(seed,) for seed in arguments.seeds] if suite.also_seeded or not suite.public else [()]
        sources = [(arguments.data, *source) if suite.public else source for source in sources]
        try:
            # By name, since an instance without random data is the same for every seed.
            by_name = {instance.name: instance for source in sources for instance in suite.instances(*source)}
        except OSError as error:
            parser.error(f"the data of {name} cannot be read: {error}")
        if chosen := [instance for instance in by_name.values() if arguments.only in instance.name]:
            selections.append(Selection(name, suite, chosen, len(by_name)))
    if not selections:
        parser.error(f"no instance has {arguments.only!r} in its name")
    return selections
