"""Imports point one way, as the page on the architecture lists them, and no modules import each other."""

import ast
import graphlib
import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PACKAGE = ROOT / "pyomo_frac"
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
    if path != PACKAGE / "__init__.py"
}


def imports_of(module):
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("pyomo_frac"):
            for alias in node.names:
                name = f"{node.module}.{alias.name}".removeprefix("pyomo_frac.")
                yield name if name in MODULES else name.rpartition(".")[0]


def layer_of(module):
    return module.split(".")[0]


def test_each_layer_imports_only_from_those_above_it():
    table = (ROOT / "docs/how_it_works/architecture.md").read_text().split("## Layers")[1].split("## ")[0]
    rows = [line.split("|")[1] for line in table.splitlines() if line.startswith("| `")]
    ranks = {name: rank for rank, row in enumerate(rows) for name in re.findall(r"`(\w+)/?`", row)}
    assert set(ranks) == set(map(layer_of, MODULES))
    wrong = [
        f"{module} imports {used}"
        for module in MODULES
        for used in imports_of(module)
        if ranks[layer_of(used)] > ranks[layer_of(module)]
    ]
    assert wrong == []


def test_no_modules_import_each_other():
    order = graphlib.TopologicalSorter({module: set(imports_of(module)) for module in MODULES})
    assert sorted(order.static_order()) == sorted(MODULES)
