"""Markdown tables that appear row by row."""

from benchmarks.harness.measuring import Outcome


def print_row(*cells: object) -> None:
    print("| " + " | ".join("" if cell is None else str(cell) for cell in cells) + " |", flush=True)


def print_header(*titles: str) -> None:
    print()
    print_row(*titles)
    print("|" + "---|" * len(titles), flush=True)


def figure(number: float | None) -> str:
    """Three significant digits, and no exponent on a large number."""
    if number is None:
        return ""
    return f"{number:.0f}" if number >= 100 else f"{number:.3g}"


def objective(outcome: Outcome) -> str:
    """The value, with the bound where the gap is open."""
    if outcome.value is None:
        return "none"
    open_gap = not outcome.proved and outcome.bound is not None
    return f"{outcome.value:.8g}" + (f" (bound {outcome.bound:.6g})" if open_gap else "")


def duration(outcome: Outcome) -> str:
    return figure(outcome.seconds) + ("" if outcome.proved else f" ({outcome.status})")


def time_ratio(first: Outcome, second: Outcome) -> str:
    """The first time over the second. An unproved run would have needed longer than it took."""
    endings = {first.status, second.status}
    if "optimal" not in endings or not endings <= {"optimal", "time_limit", "killed"}:
        return ""
    prefix = "more than " if not first.proved else "less than " if not second.proved else ""
    return prefix + figure(first.seconds / second.seconds)


def verdict(met: bool | None) -> str:
    return {True: "yes", False: "NO", None: "undecided"}[met]
