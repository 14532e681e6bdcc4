"""Models from public data, which is read from a folder and is not part of this project.

assortment/PRODUCTS_SEGMENTS.json
    The hard unconstrained mixed-logit instances of Guo, Lagzi, Wang, Chen, Gallego, Kunnumkal, Wang and Yu
    (SSRN 5671592), from github.com/wch444/Assortment-Benchmark, one file a size.
capture/HM14_800_CANDIDATES.data and reference.csv
    The maximum capture instances and results of Legault and Frejinger (arXiv 2203.11329), from
    github.com/robinlegault/CBCFLP.
portfolio/port1.txt to port5.txt
    OR-Library's markets, by Chang, Meade, Beasley and Sharaiha (Computers & Operations Research 27, 2000).
minlplib/NAME.json
    MINLPLib instances and optima, with coefficients from github.com/lanl-ansi/MINLPLib.jl.
library/NAME.json.gz
    MINLPLib models that divide by a variable, as formulas, with their best known values.
nested/PRODUCTS_NESTS.json
    The first five unconstrained nested-logit instances of each size, from the same source as assortment/.
features/breast_cancer.json and digits.json
    Mutual information in nats, with each feature cut at its quintiles, of two UCI tables under CC BY 4.0:
    Wisconsin Diagnostic Breast Cancer (Wolberg, Street and Mangasarian) and Optical Recognition of
    Handwritten Digits (Alpaydin and Kaynak).
wireless/channels.json
    The first ten channels and results of Matthiesen, Hellings, Jorswieck and Utschick (arXiv 1910.07853),
    from github.com/bmatthiesen/mixed-monotonic.
"""

import csv
import json
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

from benchmarks.models.few_variables import interference_channel
from benchmarks.models.modelling import Model, dot, new_model, quadratic_form, simplex_model, with_goal

#: The largest long-only Sharpe ratio of each market, from the equivalent convex quadratic program.
SHARPE_OPTIMA = {1: 0.210441927, 2: 0.363785403, 3: 0.295635985, 4: 0.31968352, 5: 0.139380325}


@cache
def _json(folder: Path, kind: str, name: str) -> Any:
    return json.loads((folder / kind / f"{name}.json").read_text())


def assortment_revenues(folder: Path, products: int, segments: int) -> list[float]:
    """The published revenue of each instance of one size. Some are only the best known."""
    return _json(folder, "assortment", f"{products}_{segments}")["max_rev"]


def assortment(folder: Path, products: int, segments: int, index: int) -> Model:
    """Choose the products to offer for the most revenue from several segments of logit customers."""
    data = _json(folder, "assortment", f"{products}_{segments}")["data"][index]
    model = new_model(products, domain=pyo.Binary)
    prices = np.ravel(data["price"])
    revenue = sum(
        share * dot(prices * appeal, model.x) / (no_purchase + dot(appeal, model.x))
        for share, appeal, no_purchase in zip(data["omega"], np.array(data["u"]), data["v0"], strict=True)
    )
    return with_goal(model, pyo.maximize, revenue)


def nested_bounds(folder: Path, products: int, nests: int) -> list[float]:
    """The published upper bound on the revenue of each instance of one size. No optima are published."""
    return _json(folder, "nested", f"{products}_{nests}")["upper_bound"]


def nested(folder: Path, products: int, nests: int, index: int) -> Model:
    return nested_logit(_json(folder, "nested", f"{products}_{nests}")["data"][index])


def nested_logit(data: dict[str, Any]) -> Model:
    """Choose the products to offer in each nest, for the most revenue.

    `v` and `price` are by nest and product. `gamma` is each nest's dissimilarity. `vi0` and `v0` are the
    appeal of buying nothing, within each nest and outside them.
    """
    appeals, prices = np.array(data["v"]), np.array(data["price"])
    model = new_model(appeals.size, domain=pyo.Binary)
    products, weights, revenues = appeals.shape[1], [], []
    for nest, (appeal, price) in enumerate(zip(appeals, prices, strict=True)):
        offered = [model.x[nest * products + product] for product in range(products)]
        total_appeal = data["vi0"][nest] + dot(appeal, offered)
        weights.append(total_appeal ** data["gamma"][nest])
        revenues.append(weights[-1] * (dot(price * appeal, offered) / total_appeal))
    return with_goal(model, pyo.maximize, sum(revenues) / (data["v0"] + sum(weights)))


def wireless_values(folder: Path, goal: str, links: int) -> list[float]:
    """The published value for each channel, which is within 0.01 of the optimum."""
    return [channel[goal][str(links)]["value"] for channel in _json(folder, "wireless", "channels")]


def wireless(folder: Path, goal: str, links: int, channel: int) -> Model:
    """Power control for the goal "rate", the sum of the rates, or "efficiency", that sum over the power."""
    gains = [row[:links] for row in _json(folder, "wireless", "channels")[channel]["gain"][:links]]
    model, rates = interference_channel(gains, noise={"rate": 0.01, "efficiency": 1}[goal])
    consumption = 1 + 15 * sum(model.x.values())
    return with_goal(model, pyo.maximize, sum(rates) if goal == "rate" else sum(rates) / consumption)


def _capture_file(candidates: int) -> str:
    return f"HM14_800_{candidates}.data"


def capture_demand(
    folder: Path, candidates: int, beta: float, alpha: float, sites: int
) -> tuple[float, bool]:
    """The best known captured demand, and whether it is a proved optimum."""
    for row in csv.DictReader((folder / "capture" / "reference.csv").read_text().splitlines()):
        key = row["file"], float(row["beta"]), float(row["alpha"]), int(row["sites"])
        if key == (_capture_file(candidates), beta, alpha, sites):
            return float(row["best_known"]), row["proven"] == "1"
    raise LookupError(f"reference.csv has no row for {(candidates, beta, alpha, sites)}")


def capture(folder: Path, candidates: int, beta: float, alpha: float, sites: int) -> Model:
    """Open `sites` of the candidates to win the most demand from 800 logit customers, against rivals."""
    text = (folder / "capture" / _capture_file(candidates)).read_text()
    header, demands, *utilities = (np.array(line.split(), float) for line in text.splitlines())
    rivals = int(header[2])
    rival_appeal = np.exp(alpha * beta * np.array(utilities[:rivals])).sum(axis=0)
    appeals = np.exp(beta * np.array(utilities[rivals : rivals + candidates])) / rival_appeal
    model = new_model(candidates, domain=pyo.Binary)
    model.rows.add(sum(model.x.values()) == sites)
    captured = sum(
        demand * dot(appeal, model.x) / (1 + dot(appeal, model.x))
        for demand, appeal in zip(demands.tolist(), appeals.T, strict=True)
    )
    return with_goal(model, pyo.maximize, captured)


def sharpe(folder: Path, market: int) -> Model:
    """The long-only portfolio with the most mean return for its standard deviation."""
    count, *numbers = (folder / "portfolio" / f"port{market}.txt").read_text().split()
    assets = int(count)
    means, deviations = np.array(numbers[: 2 * assets], float).reshape(-1, 2).T
    entries = np.array(numbers[2 * assets :], float).reshape(-1, 3)
    first, second = entries[:, :2].astype(int).T - 1
    correlation = np.zeros((assets, assets))
    correlation[first, second] = correlation[second, first] = entries[:, 2]
    model = simplex_model(assets)
    variance = quadratic_form(correlation * np.outer(deviations, deviations), model.x)
    return with_goal(model, pyo.maximize, dot(means, model.x) / pyo.sqrt(variance))


def minlplib_optimum(folder: Path, name: str) -> float:
    return _json(folder, "minlplib", name)["reference"]["opt"]


def minlplib(folder: Path, name: str) -> Model:
    """A mixed-integer model whose rows are linear terms plus affine ratios."""
    data = _json(folder, "minlplib", name)
    variables = data["variables"]
    domains = {"continuous": pyo.Reals, "integer": pyo.Integers, "binary": pyo.Binary}
    model = Model(name)
    model.x = pyo.Var(
        list(variables),
        domain=lambda _, key: domains[variables[key]["type"]],
        bounds=lambda _, key: (variables[key]["lb"], variables[key]["ub"]),
    )
    model.rows = pyo.ConstraintList()

    def affine(coefficients: dict[str, float]) -> Any:
        return sum(value * (1 if key == "const" else model.x[key]) for key, value in coefficients.items())

    for row in data["constraints"]:
        body = affine(row["linear"]) + sum(
            affine(part["num"]) / affine(part["den"]) for part in row["ratios"]
        )
        side = row["rhs"]
        model.rows.add({"<=": (None, body, side), ">=": (side, body, None)}.get(row["sense"], body == side))
    sense = pyo.minimize if data["objective"]["sense"] == "min" else pyo.maximize
    return with_goal(model, sense, model.x[data["objective"]["variable"]])
