"""Write the measured tables of the README and the manual, and the picture, from the stored results."""

import argparse
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from benchmarks.manual import picture, stored
from benchmarks.manual.cells import Results
from benchmarks.manual.plan import PLANS
from benchmarks.manual.tables import TABLES

ROOT = Path(__file__).parents[2]
PAGES = "README.md", "docs/benchmarks.md", "docs/start/will_it_solve.md"
_PLACE = re.compile(r"(<!-- stored: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
_TITLES = {
    "python": "Python",
    "pyomo": "Pyomo",
    "highspy": "highspy",
    "pyscipopt": "PySCIPOpt",
    "cvxpy": "CVXPY",
}


def results_in(folder: Path) -> Results:
    return {suite: [stored.Row(row) for row in stored.read(folder, suite)["rows"]] for suite in PLANS}


def _hardware(folder: Path) -> str:
    """One sentence for each machine and set of versions that a suite ran on."""
    found = filter(None, (stored.read(folder, suite)["environment"] for suite in PLANS))
    parts = (
        [entry["machine"], *(f"{title} {entry[name]}" for name, title in _TITLES.items() if name in entry)]
        for entry in found
    )
    return " ".join(dict.fromkeys(f"{', '.join(part)}." for part in parts))


def provenance(results: Results) -> str:
    """Which code made the rows, how they were run, and which suites have none."""
    records = [row.record for rows in results.values() for row in rows]
    commits = Counter(record.get("commit") for record in records)
    if len(commits) == 1 and None not in commits:
        sentences = [f"All {len(records)} rows come from the solver as of commit {next(iter(commits))}."]
    else:
        counts = ", ".join(
            f"{count} from {commit or 'an unrecorded one'}" for commit, count in commits.items()
        )
        sentences = [f"The rows are not known to come from one commit: {counts}."]
    if shared := [record["jobs"] for record in records if record.get("jobs", 1) > 1]:
        sentences.append(f"{len(shared)} rows were run {max(shared)} at a time, each solve on one thread.")
    if kept := sum(record.get("kept_peers", False) for record in records):
        sentences.append(
            f"In {kept} rows, the peers' times are kept from an earlier run with the same limit."
        )
    if missing := [f"`{suite}`" for suite, rows in results.items() if not rows]:
        sentences.append(f"No rows are stored for {', '.join(missing)}.")
    return "\n".join(sentences)


def filled(text: str, folder: Path) -> str:
    """The text with each marked place written anew. A place whose suite has no rows stays as it is."""
    results = results_in(folder)
    writers = TABLES | {"hardware": lambda results: f"{_hardware(folder)}\n{provenance(results)}"}

    def place(match: re.Match[str]) -> str:
        content = writers[match[2]](results)
        return f"{match[1]}\n{content}\n\n{match[3]}" if content else match[0]

    return _PLACE.sub(place, text)


def main(command_line: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.report", description=__doc__)
    parser.add_argument("--results", type=Path, default=stored.FOLDER, metavar="DIR", help="the stored rows")
    parser.add_argument("--checkout", type=Path, default=ROOT, metavar="DIR", help="where the pages are")
    arguments = parser.parse_args(command_line)
    results = results_in(arguments.results)
    if not any(results.values()):
        parser.error(f"{arguments.results} has no rows: run python -m benchmarks.record")
    for page in (arguments.checkout / name for name in PAGES):
        page.write_text(filled(page.read_text(), arguments.results))
    picture.draw(results).savefig(
        arguments.checkout / "docs" / "benchmarks.png", dpi=100, bbox_inches="tight"
    )
    print(provenance(results))
