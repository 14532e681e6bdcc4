"""The table that answers "will my model solve?": a large measured model of each structure."""

from collections.abc import Sequence

from benchmarks.manual import cells
from benchmarks.manual.cells import Results
from benchmarks.manual.stored import Row

#: An example, its size, and the suite and the start of the names of its instances.
_SIZES = {
    "One affine ratio": (
        "Levelised cost with storage", "8,760 hours", "one_ratio storage-8760"
    ),
    "One affine ratio, with binaries": (
        "Unit cost in plant location", "25 plants, 50 markets", "one_ratio unit_cost-25-50"
    ),
    "One affine ratio, free of scale": (
        "Cycle of least cost over time", "30,000 arcs", "convex ratio_cycle-1000-30000"
    ),
    "One ratio, concave over convex, maximized": (
        "Sharpe ratio", "585 assets", "one_ratio sharpe-585"
    ),
    "The same, with binaries that switch variables on": (
        "Sharpe ratio with few holdings", "5 or 10 of up to 225 assets", "few_assets few_assets"
    ),
    "One ratio of quadratics": (
        "Rayleigh quotient", "50 variables", "rayleigh rayleigh-50"
    ),
    "The same, under a quadratic constraint": (
        "Total least squares", "100 variables", "outcomes total_least_squares-100"
    ),
    "A sum of a few ratios of quadratics": (
        "Rayleigh quotients", "2 ratios, 100 variables", "outcomes rayleigh_sum-100-2"
    ),
    "The worst of many ratios": (
        "Rational approximation", "10,201 points", "rational_fit rational_fit"
    ),
    "A sum of a few affine ratios": (
        "Random data", "3 ratios, 20,000 variables", "linear_hard steep-min-3-100-20000"
    ),
    "A sum of many affine ratios": (
        "Random data of mixed signs", "20 ratios, 100 variables", "linear_hard signed-20-50-100"
    ),
    "A sum of hundreds of affine ratios": (
        "Expected return on cost", "300 ratios, 20 variables", "large scenarios-continuous-300-20"
    ),
    "A product of affine functions": (
        "Random data", "10 factors, 100 variables", "outcomes product-10-50-100"
    ),
    "A sum of convex over concave ratios, minimized": (
        "Random quadratics", "5 ratios, 50 variables", "convex_over_concave convex_over_concave-5-50"
    ),
    "A sum of ratios that share only a budget": (
        "Energy efficiency", "50 links", "energy energy-50"
    ),
    "A sum of affine ratios of binaries": (
        "Logit assortment", "200 products, 25 segments", "assortment assortment-200-25"
    ),
    "A sum of concave shares of binaries": (
        "Market capture", "50 sites, 800 customers", "capture capture-50"
    ),
    "Ratios and powers of sums of binaries": (
        "Nested logit assortment", "20 nests of 50 products", "nested nested-50-20"
    ),
    "Ratios of products of binaries": (
        "Normalized cut of a graph", "34 nodes", "binary normalized_cut-34"
    ),
    "One ratio of sums of absolute values": (
        "Predictable portfolio", "50 assets, 60 periods", "predictability predictability-50-60"
    ),
    "Several such ratios": (
        "Random data", "3 ratios, 20 variables", "absolute absolute-3-8-20"
    ),
    "Any functions of a few variables": (
        "Fitting a rate law", "3 parameters, 200 points", "few_variables rate_law-200"
    ),
    "Logarithms of ratios that share all variables": (
        "Sum rate under interference", "20 links, to a gap of 0.01", "wireless wireless-rate-20"
    ),
    "A function of a few sums over small blocks": (
        "Logit prices", "200 products, 4 segments", "outcomes logit_prices-200-4"
    ),
    "A geometric program": (
        "Fair power control", "100 links", "convex fair_power-100"
    ),
    "A flowsheet with few decisions": (
        "Reverse osmosis", "One stage, with energy recovery", "frameworks osmosis_with_exchanger"
    ),
    "No particular structure": (
        "MINLPLib models with ratios", "Various", "library"
    ),
    "Models that no tuning has seen": (
        "First tries from many fields", "Up to 3,000 variables", "first_tries"
    ),
}  # fmt: skip


def _time_to_prove(rows: Sequence[Row]) -> str:
    proved = sum(row.ours.is_proved for row in rows)
    if proved == len(rows):
        return cells.span(rows)
    return f"{cells.we_prove(rows) if proved else 'Not'} proved within {cells.limits(rows)}"


def sizes(results: Results) -> str:
    """A structure without stored rows is left out."""
    lines = []
    for structure, (example, size, instances) in _SIZES.items():
        suite, _, start = instances.partition(" ")
        if rows := [row for row in results[suite] if not start or f"{row.name}-".startswith(f"{start}-")]:
            lines.append([structure, example, size, _time_to_prove(rows)])
    return cells.table(["Structure", "For example", "Size measured", "Seconds"], lines, left=3)
