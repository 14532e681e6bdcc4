"""MINLPLib's models that divide by a variable, from the folder of public data. `public` has the credit."""

import ast
import gzip
import json
import operator
import sys
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from benchmarks.models.modelling import Model, with_goal

_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS = {"abs": abs, "exp": pyo.exp, "log": pyo.log, "sqrt": pyo.sqrt}
# A long sum is a deep tree.
_DEPTH = 30_000


def names(folder: Path) -> list[str]:
    return sorted(path.name.removesuffix(".json.gz") for path in (folder / "library").glob("*.json.gz"))


def _stored(folder: Path, name: str) -> Any:
    with gzip.open(folder / "library" / f"{name}.json.gz") as file:
        return json.load(file)


def best_known(folder: Path, name: str) -> float:
    return _stored(folder, name)["primal"]


def _expression(node: Any, variables: Any) -> Any:
    if isinstance(node, ast.BinOp):
        return _OPERATORS[type(node.op)](
            _expression(node.left, variables), _expression(node.right, variables)
        )
    if isinstance(node, ast.UnaryOp):
        return _OPERATORS[type(node.op)](_expression(node.operand, variables))
    if isinstance(node, ast.Call):
        return _FUNCTIONS[node.func.id](_expression(node.args[0], variables))
    return variables[node.id] if isinstance(node, ast.Name) else node.value


def library(folder: Path, name: str) -> Model:
    stored, model = _stored(folder, name), Model(name)
    declared = stored["variables"]
    model.x = pyo.Var(
        list(declared),
        domain=lambda _, key: pyo.Reals if declared[key][2] == "continuous" else pyo.Integers,
        bounds=lambda _, key: tuple(declared[key][:2]),
    )
    model.rows = pyo.ConstraintList()

    def parsed(text: str) -> Any:
        return _expression(ast.parse(text.strip(), mode="eval").body, model.x)

    usual_depth = sys.getrecursionlimit()
    sys.setrecursionlimit(_DEPTH)
    try:
        for lower, text, upper in stored["constraints"]:
            model.rows.add(parsed(text) == lower if lower == upper else (lower, parsed(text), upper))
        sense = pyo.minimize if stored["sense"] == "min" else pyo.maximize
        return with_goal(model, sense, parsed(stored["objective"]))
    finally:
        sys.setrecursionlimit(usual_depth)
