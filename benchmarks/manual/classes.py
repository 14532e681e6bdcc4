"""The suites by class of model, for the README's table and the picture."""

from collections.abc import Sequence

from benchmarks.manual import cells
from benchmarks.manual.cells import Results
from benchmarks.manual.stored import Row

FIRST_TRIES = "First tries, from many fields"
CLASSES = {
    FIRST_TRIES: ["first_tries"],
    "Sums of affine ratios": ["linear", "linear_hard"],
    "Convex ratios and worst ratios": ["convex_over_concave", "energy", "rational_fit", "worst_quadratic"],
    "Ratios of absolute deviations": ["absolute", "predictability"],
    "Few variables and many terms": ["few_variables", "wireless", "gear_train"],
    "Logit prices, queues, quotients, products": ["outcomes"],
    "Geometric programs, other hidden convexity": ["convex"],
    "Assortments and market capture": ["assortment", "capture", "nested"],
    "Sharpe ratios, eigenvalues, clustering": ["sharpe", "few_assets", "rayleigh", "choices"],
    "Graph cuts and feature selection": ["binary"],
    "One ratio at real size": ["one_ratio", "envelopment"],
    "Flowsheets and a regression": ["frameworks"],
    "MINLPLib models with ratios": ["library"],
    "Very many nonconvex terms": ["large"],
}
_PEER_TITLES = {"scip": "SCIP", "cvxpy": "CVXPY", "by_hand": "An expert on HiGHS"}


def full_size(rows: Sequence[Row]) -> list[Row]:
    """Without the models that `one_ratio` also runs at a tenth of their size."""
    return [row for row in rows if row.suite != "one_ratio" or "full size" in row.record["groups"]]


def by_class(results: Results) -> dict[str, list[Row]]:
    """The classes that have rows."""
    found = {title: [row for suite in suites for row in results[suite]] for title, suites in CLASSES.items()}
    return {title: full_size(rows) for title, rows in found.items() if rows}


def peer_titles(rows: Sequence[Row]) -> str:
    return " or ".join(
        title for name, title in _PEER_TITLES.items() if any(name in row.provers for row in rows)
    )


def headline(results: Results) -> str:
    lines = (
        [
            title,
            peer_titles(rows),
            cells.we_prove(rows),
            cells.span(rows),
            cells.peers_prove(rows),
            cells.speed_up(rows),
        ]
        for title, rows in by_class(results).items()
    )
    return cells.table(
        ["Models", "Peer", "`fracopt` proves", "In, s", "The peer proves", "Speed-up"], lines, left=2
    )
