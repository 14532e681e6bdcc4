"""Imports point one way, as docs/architecture.md lists them."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parent.parent


def test_each_layer_imports_only_from_those_above_it():
    table = (ROOT / "docs" / "architecture.md").read_text().split("## Layers")[1].split("## ")[0]
    rows = [line.split("|")[1] for line in table.splitlines() if line.startswith("| `")]
    ranks = {name: rank for rank, row in enumerate(rows) for name in re.findall(r"`(\w+)/?`", row)}
    wrong = []
    for path in set((ROOT / "pyomo_frac").rglob("*.py")) - {ROOT / "pyomo_frac" / "__init__.py"}:
        layer = path.relative_to(ROOT / "pyomo_frac").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("pyomo_frac"):
                used = node.module.split(".")[1:2] or [alias.name for alias in node.names]
                wrong += [f"{path.name} imports {name}" for name in used if ranks[name] > ranks[layer]]
    assert wrong == []
