"""Lets pickles of earlier releases find the modules that have moved since."""

import importlib
import importlib.abc
import importlib.machinery
import sys
from types import ModuleType
from typing import Any

#: A results object of Pyomo's newer interface holds the problem, its terms and the LP solver.
_MOVED = {
    "pyomo_frac.problem": "pyomo_frac.core.problem",
    "pyomo_frac.terms": "pyomo_frac.core.terms",
    **{
        f"pyomo_frac.terms.{name}": f"pyomo_frac.core.terms.{name}"
        for name in ("absolute", "base", "exponential", "maximum", "norm", "power", "product", "ratio")
    },
    "pyomo_frac.subsolvers.highs": "pyomo_frac.subsolvers.lp.highs",
    "pyomo_frac.subsolvers.discovery": "pyomo_frac.subsolvers.external.discovery",
    "pyomo_frac.subsolvers.pyomo_lp": "pyomo_frac.subsolvers.external.pyomo_lp",
}


class _Forwarder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def find_spec(self, name: str, path: Any, target: Any = None) -> importlib.machinery.ModuleSpec | None:
        return importlib.machinery.ModuleSpec(name, self, is_package=True) if name in _MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        home = importlib.import_module(_MOVED[module.__name__])
        vars(module).update({name: item for name, item in vars(home).items() if not name.startswith("__")})


sys.meta_path.append(_Forwarder())
