"""Wrote the files in this folder, with the release 0.1.0 (commit 6ade0af) and Pyomo 6.11:

    PYTHONPATH=RELEASE:tests/compatibility python tests/compatibility/format_1/write.py RELEASE

They stand for what users have stored, so never write them with later code. A new format gets a new folder.
"""

import json
import pickle
import sys
from pathlib import Path

import public_surface
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_frac
from pyomo_frac import MaxOfRatios, MinOfRatios, SumOfRatios, methods

HERE = Path(__file__).parent


def pairs(m, shift=0):
    return [(3 * m.x + m.y + 2 + shift, m.x + 2 * m.y + 1), (m.x + 4 * m.y, 2 * m.x + m.y + 3)]


def region(kind=pyo.ConcreteModel):
    m = kind()
    m.x, m.y = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, 4))
    m.budget = pyo.Constraint(expr=m.x + m.y <= 5)
    m.limit = pyo.Constraint(expr=m.x - m.y <= 2)
    return m


def one_ratio():
    m = region()
    m.goal = SumOfRatios(pairs(m)[:1], sense=pyo.maximize)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def two_ratios():
    m = region()
    m.goal = SumOfRatios(pairs(m), sense=pyo.maximize)
    return m


def worst_ratio():
    m = region()
    m.goal = MaxOfRatios(pairs(m))
    return m


def linear_plus_ratio():
    m = region()
    m.goal = SumOfRatios(pairs(m)[:1], offset=0.3 * m.y, sense=pyo.maximize)
    return m


def solve(model, **options):
    return pyo.SolverFactory("fracopt").solve(model, **options)


def components():
    """Each scalar, indexed and abstract, with the optimum of its active objective."""
    stored = {}
    for component in SumOfRatios, MaxOfRatios, MinOfRatios:
        scalar, indexed, abstract = region(), region(), region(pyo.AbstractModel)
        scalar.weight = pyo.Param(initialize=2, mutable=True)
        scalar.goal = component(pairs(scalar), weights=[1, scalar.weight], offset=0.3 * scalar.x)
        indexed.goal = component([0, 1], rule=pairs)
        indexed.goal[0].deactivate()
        abstract.goal = component(pairs(abstract), weights=[1, 2], absolute=True)
        for kind, model in {"scalar": scalar, "indexed": indexed, "abstract": abstract}.items():
            instance = model.create_instance() if kind == "abstract" else model.clone()
            stored[f"{kind} {component.__name__}"] = model, pyomo_frac.report(solve(instance)).value
    return stored


def transformations():
    """The original, the transformed model before its solve, and the values that the release then got."""
    stored = []
    for name, build, options in [
        ("frac.charnes_cooper", one_ratio, {}),
        ("frac.charnes_cooper", two_ratios, {"ratio": 1}),
        ("frac.outcome_space", two_ratios, {}),
        ("frac.outcome_space", two_ratios, {"form": "ratio"}),
        ("frac.outcome_space", two_ratios, {"form": "product"}),
        ("frac.adjiman", two_ratios, {}),
        ("frac.adjiman", two_ratios, {"linear": True}),
        ("frac.epigraph", worst_ratio, {}),
    ]:
        transformation, original = pyo.TransformationFactory(name), build()
        case = {"name": name, "options": options, "original": original}
        case["transformed"] = transformation.create_using(original, **options)
        solved, filled = case["transformed"].clone(), original.clone()
        case["optimum"] = pyomo_frac.report(solve(solved)).value
        transformation.propagate_solution(solved, filled)
        case["value"] = pyo.value(filled.goal)
        case["dual"] = filled.dual[filled.limit] if build is one_ratio else None
        stored.append(case)
    return stored


def reports():
    """A solved model and its report, by method."""
    builds = dict.fromkeys(methods.NAMES, two_ratios) | {
        "charnes_cooper": one_ratio,
        "dinkelbach": worst_ratio,
        "smoothed_dinkelbach": worst_ratio,
        "parametric_simplex": linear_plus_ratio,
    }
    models = {method: build() for method, build in builds.items()}
    return {name: (m, pyomo_frac.report(solve(m, method=name, rel_gap=1e-2))) for name, m in models.items()}


def read(*configs):
    """Pyomo sets up each entry of a config on first use, and fails to pickle it before."""
    for config in configs:
        config.value()


def contrib_results():
    model = one_ratio()
    results = SolverFactory("fracopt").solve(model, load_solutions=False, nlp_solver=None)
    read(results, results.solver_config)
    return model, results


def solvers():
    made = [factory("fracopt", rel_gap=1e-3) for factory in (pyo.SolverFactory, SolverFactory)]
    read(*(solver.config for solver in made))
    return made


def main(release):
    if not Path(pyomo_frac.__file__).resolve().is_relative_to(release.resolve()):
        sys.exit(f"pyomo_frac was not imported from {release}")
    solved, model = reports(), two_ratios()
    files = {
        "components": components(),
        "transformations": transformations(),
        "reports": solved,
        "classic_results": (one_ratio(), solve(one_ratio(), load_solutions=False)),
        "contrib_results": contrib_results(),
        "explanation": pyomo_frac.explain(two_ratios()),
        "ratios": (model, model.goal.ratios),
        "solvers": solvers(),
    }
    for name, content in files.items():
        (HERE / f"{name}.pickle").write_bytes(pickle.dumps(content, protocol=4))
    (HERE / "trace.json").write_text(json.dumps(solved["outcome_branching"][1].trace) + "\n")

    def block(entries):
        return ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())

    surface = {"names": public_surface.names(), "defaults": public_surface.defaults()}
    surface["trace_keys"] = {method: sorted(set().union(*run.trace)) for method, (_, run) in solved.items()}
    sections = ",\n".join(f' "{title}": {{\n{block(entries)}\n }}' for title, entries in surface.items())
    (HERE / "surface.json").write_text(f"{{\n{sections}\n}}\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
