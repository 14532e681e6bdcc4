"""Write the tables of README.md and docs/benchmarks.md, and the picture, from the stored results."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path

from benchmarks.manual import picture, stored
from benchmarks.manual.recording import SAMPLES
from benchmarks.manual.tables import TABLES, Results

ROOT = Path(__file__).parents[2]
PAGES = "README.md", "docs/benchmarks.md"
_PLACE = re.compile(r"(<!-- stored: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
_TITLES = {"python": "Python", "pyomo": "Pyomo", "highspy": "highspy", "pyscipopt": "PySCIPOpt"}


def results_in(folder: Path) -> Results:
    return {suite: [stored.Row(row) for row in stored.read(folder, suite)["rows"]] for suite in SAMPLES}


def _hardware(folder: Path) -> str:
    """One sentence for each machine and set of versions that a suite ran on."""
    found = filter(None, (stored.read(folder, suite)["environment"] for suite in SAMPLES))
    parts = (
        [entry["machine"], *(f"{title} {entry[name]}" for name, title in _TITLES.items())] for entry in found
    )
    return " ".join(dict.fromkeys(f"{', '.join(part)}." for part in parts))


def filled(text: str, folder: Path) -> str:
    """The text with each marked place written anew."""
    results = results_in(folder)

    def place(match: re.Match[str]) -> str:
        content = _hardware(folder) if match[2] == "hardware" else TABLES[match[2]](results)
        return f"{match[1]}\n{content}\n\n{match[3]}"

    return _PLACE.sub(place, text)


def main(command_line: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.report", description=__doc__)
    parser.add_argument("--results", type=Path, default=stored.FOLDER, metavar="DIR", help="the stored rows")
    parser.add_argument("--checkout", type=Path, default=ROOT, metavar="DIR", help="where the pages are")
    arguments = parser.parse_args(command_line)
    results = results_in(arguments.results)
    if missing := [suite for suite, rows in results.items() if not rows]:
        parser.error(
            f"{arguments.results} has no rows of {', '.join(missing)}: run python -m benchmarks.record"
        )
    for page in (arguments.checkout / name for name in PAGES):
        page.write_text(filled(page.read_text(), arguments.results))
    picture.draw(results).savefig(
        arguments.checkout / "docs" / "benchmarks.png", dpi=100, bbox_inches="tight"
    )
