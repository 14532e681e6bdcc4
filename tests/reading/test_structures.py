"""SOS, Piecewise, disjunctions, logic, Arcs and templates, against enumeration and grids."""

import itertools
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.core.base import constraint, objective
from pyomo.gdp import Disjunct, Disjunction
from pyomo.network import Arc, Port

import pyomo_frac
from pyomo_frac.reading.structures.ranges import Ranges


def outline(m):
    """All of a model but its values."""
    inside = {"descend_into": (pyo.Block, Disjunct)}
    return [
        [(part.name, type(part), part.active) for part in m.component_objects(**inside)],
        [
            (type(row), row.active)
            for row in m.component_data_objects((pyo.Constraint, pyo.Objective), **inside)
        ],
        [(x.bounds, x.fixed) for x in m.component_data_objects(pyo.Var, **inside)],
        [id(x.get_associated_binary()) for x in m.component_data_objects(pyo.BooleanVar, **inside)],
    ]


def solve(m, **options):
    before = outline(m.model())
    results = pyo.SolverFactory("fracopt").solve(m, nlp_solver=None, time_limit=20, **options)
    assert outline(m.model()) == before
    return pyomo_frac.report(results)


def optimum(m):
    found = solve(m)
    assert found.status == "optimal", found.message
    return pytest.approx(found.value, rel=2e-4, abs=1e-6)


def plane(bounds=(0, 10)):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=bounds), pyo.Var(bounds=bounds)
    return m


@pytest.mark.parametrize("level", [1, 2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_sos_against_enumeration(level, seed):
    rng = np.random.default_rng(seed)
    top, bottom, weights = rng.normal(size=5), rng.uniform(0, 0.5, 5), rng.permutation(5) + 1
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5), bounds=(-1, 2))
    m.sos = pyo.SOSConstraint(var=m.x, sos=level, weights=dict(enumerate(weights.tolist())))
    x = list(m.x.values())
    m.goal = pyo.Objective(expr=(top @ x + 1) / (bottom @ x + 3))
    values = []
    for start, corner in itertools.product(range(6 - level), itertools.product((-1, 2), repeat=level)):
        used = np.argsort(weights)[start : start + level]
        values.append((top[used] @ corner + 1) / (bottom[used] @ corner + 3))
    assert optimum(m) == min(values)
    assert pyo.value(m.goal) == pytest.approx(min(values), rel=2e-4)


def test_sos_with_open_bounds():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3))
    m.sos = pyo.SOSConstraint(var=m.x, sos=1)
    m.goal = pyo.Objective(expr=sum((m.x[k] - target) ** 2 for k, target in enumerate((1, -3, 2))))
    assert optimum(m) == 5
    m.x[0].fix(1)
    assert optimum(m) == 13


def test_sos_on_an_open_ray_is_never_optimal():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(0, None))
    m.sos = pyo.SOSConstraint(var=m.x, sos=1)
    m.goal = pyo.Objective(expr=m.x[0] + m.x[1], sense=pyo.maximize)
    assert solve(m).status == "unbounded"
    m.cap = pyo.Constraint(expr=m.x[0] - m.x[1] <= 4)
    m.other_cap = pyo.Constraint(expr=m.x[1] - m.x[0] <= 7)
    assert optimum(m) == 7


KNOTS, HEIGHTS = [0, 1, 2.5, 4, 6], [1, 4, 2, 7, 3]


def piecewise(form, kind, sense):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 6)), pyo.Var()
    m.curve = pyo.Piecewise(m.y, m.x, pw_pts=KNOTS, f_rule=HEIGHTS, pw_constr_type=kind, pw_repn=form)
    m.row = pyo.Constraint(expr=pyo.inequality(1.5, m.x, 5.5))
    m.goal = pyo.Objective(expr=m.y / (m.x + 1), sense=sense)
    return m


@pytest.mark.parametrize("form", ["SOS2", "CC", "DCC", "DLOG", "LOG", "MC", "INC"])
@pytest.mark.parametrize(("kind", "sense"), [("EQ", 1), ("UB", -1), ("LB", 1)])
def test_the_exact_forms_of_piecewise(form, kind, sense):
    grid = np.linspace(1.5, 5.5, 801)
    expected = sense * (sense * np.interp(grid, KNOTS, HEIGHTS) / (grid + 1)).min()
    assert optimum(piecewise(form, kind, sense)) == expected


@pytest.mark.parametrize("form", ["BIGM_BIN", "BIGM_SOS1"])
@pytest.mark.parametrize(("kind", "sense"), [("EQ", 1), ("UB", -1), ("LB", 1)])
def test_the_big_m_forms_of_piecewise_are_solved_as_pyomo_writes_them(form, kind, sense):
    """Pyomo warns that these rows can differ from the function, and here they do."""
    m, reference = piecewise(form, kind, sense), piecewise("BIGM_BIN", kind, sense)
    for model in (m, reference):
        model.goal.set_value(model.y - 0.3 * model.x)
    pyo.SolverFactory("highs").solve(reference)
    assert optimum(m) == pyo.value(reference.goal)


def test_contrib_piecewise_counts_only_where_it_is_used():
    m = plane((None, None))
    m.f = PiecewiseLinearFunction(tabular_data=dict(zip(KNOTS, HEIGHTS, strict=True)))
    m.unused = pyo.Constraint(expr=m.f(m.x + 100) <= 1)
    m.unused.deactivate()
    m.row = pyo.Constraint(expr=m.x >= 1.5)
    m.goal = pyo.Objective(expr=m.f(m.x) / (m.x + 1), sense=pyo.maximize)
    assert optimum(m) == 7 / 5
    assert pyo.value(m.goal) == pytest.approx(7 / 5)

    m = plane()
    m.f = PiecewiseLinearFunction(tabular_data=dict(zip(KNOTS, HEIGHTS, strict=True)))
    m.either = Disjunction(expr=[[m.y == m.f(m.x)], [m.x >= 8, m.y == 4]])
    m.goal = pyo.Objective(expr=m.x + m.y, sense=pyo.maximize)
    assert optimum(m) == 14


def test_contrib_piecewise_in_two_variables():
    m = plane((0, 2))
    points = list(itertools.product(range(3), repeat=2))
    m.f = PiecewiseLinearFunction(points=points, function=lambda x, y: (x - 1) ** 2 - x * y + 5)
    m.goal = pyo.Objective(expr=m.f(m.x, m.y) / (m.x + 1))
    assert optimum(m) == min(((x - 1) ** 2 - x * y + 5) / (x + 1) for x, y in points)


def boxes(seed, bounds):
    rng, m = np.random.default_rng(seed), plane(bounds)
    corners = np.sort(rng.uniform(0, 10, (3, 2, 2))).tolist()
    m.box = Disjunct(range(3))
    for box, (across, up) in zip(m.box.values(), corners, strict=True):
        box.across = pyo.Constraint(expr=(across[0], m.x, across[1]))
        box.up = pyo.Constraint(expr=(up[0], m.y, up[1]))
    m.either = Disjunction(expr=list(m.box.values()))
    m.goal = pyo.Objective(expr=(2 * m.x - m.y + 1) / (m.x + m.y + 1))
    values = [min((2 * x - y + 1) / (x + y + 1) for x, y in itertools.product(*box)) for box in corners]
    return m, values


@pytest.mark.parametrize("bounds", [(0, 10), (0, 1e7), (0, None)])
@pytest.mark.parametrize("seed", range(3))
def test_disjunctions_against_enumeration(seed, bounds):
    m, values = boxes(seed, bounds)
    m.BigM = pyo.Suffix(direction=pyo.Suffix.LOCAL)
    m.BigM[None] = 0.01
    assert optimum(m) == min(values)
    assert [box.indicator_var.value for box in m.box.values()] == [v == min(values) for v in values]
    m.box[int(np.argmin(values))].deactivate()
    assert optimum(m) == sorted(values)[1]


@pytest.mark.parametrize(
    ("row", "best"),
    [
        ("pyo.log(m.x) >= 1", math.e),
        ("pyo.sqrt(m.x) >= 2", 4),
        ("1 / m.x == 0.5", 2),
        ("pyo.acosh(m.x) >= 0", 1),
    ],
)
def test_a_function_restricts_only_its_own_disjunct(row, best):
    m = plane((-5, 5))
    m.either = Disjunction(expr=[[eval(row), m.x >= 0.5], [m.x <= -1]])
    m.goal = pyo.Objective(expr=m.x)
    assert optimum(m) == -5
    m.either.disjuncts[0].indicator_var.fix(True)
    assert optimum(m) == best


def test_a_disjunct_with_a_trivial_constraint():
    m = plane()
    m.either = Disjunction(expr=[[m.x <= 2], [m.x >= 3]])
    m.either.disjuncts[0].never = pyo.Constraint(expr=pyo.Constraint.Infeasible)
    m.either.disjuncts[1].always = pyo.Constraint(expr=pyo.Constraint.Feasible)
    m.goal = pyo.Objective(expr=m.x)
    assert optimum(m) == 3


@pytest.mark.parametrize(("sense", "expected"), [(1, -15), (-1, 15)])
def test_a_denominator_may_have_another_sign_in_each_disjunct(sense, expected):
    m = plane((-5, 5))
    m.either = Disjunction(expr=[[m.x <= -2, m.y / m.x >= 0.5], [m.x >= 3, m.y / m.x <= 1]])
    m.goal = pyo.Objective(expr=m.x + 2 * m.y, sense=sense)
    assert optimum(m) == expected


def test_an_inner_disjunct_is_chosen_only_with_its_parent():
    m = plane()
    m.outer, m.other = Disjunct(), Disjunct()
    m.outer.row, m.other.row = pyo.Constraint(expr=m.x >= 6), pyo.Constraint(expr=m.x <= 1)
    m.outer.inner = Disjunction(expr=[[m.y >= 2], [m.y >= 3]])
    m.either = Disjunction(expr=[m.outer, m.other])
    m.reward = pyo.Param(mutable=True, initialize=5)
    m.goal = pyo.Objective(expr=1 + m.x + m.y - m.reward * m.outer.inner.disjuncts[1].binary_indicator_var)
    assert optimum(m) == 1
    m.reward = 12
    assert optimum(m) == -2


def test_an_inclusive_disjunction_and_an_sos_in_a_disjunct():
    m = pyo.ConcreteModel()
    m.x, m.d = pyo.Var([0, 1], bounds=(0, 3)), Disjunct([0, 1])
    m.d[0].sos = pyo.SOSConstraint(var=m.x, sos=1)
    m.d[1].row = pyo.Constraint(expr=m.x[0] + m.x[1] <= 4)
    m.either = Disjunction(expr=list(m.d.values()), xor=False)
    m.goal = pyo.Objective(expr=m.x[0] + m.x[1], sense=pyo.maximize)
    assert optimum(m) == 4
    m.both = pyo.LogicalConstraint(expr=m.d[0].indicator_var & m.d[1].indicator_var)
    assert optimum(m) == 3


STATEMENTS = [
    lambda y: pyo.land(y[0].implies(y[1]), pyo.lor(~y[1], y[2]), y[2].xor(y[3])),
    lambda y: pyo.exactly(2, *y).equivalent_to(~y[0]),
    lambda y: pyo.land(pyo.atleast(2, *y), pyo.atmost(1, y[0], y[1]).implies(y[3])),
]


@pytest.mark.parametrize("statement", STATEMENTS)
@pytest.mark.parametrize("sense", [1, -1])
def test_logic_against_enumeration(statement, sense):
    m = pyo.ConcreteModel()
    m.flag, m.z = pyo.BooleanVar(range(4)), pyo.Var(range(4), domain=pyo.Binary)
    for k in range(4):
        m.flag[k].associate_binary_var(m.z[k])
    m.logic = pyo.LogicalConstraint(expr=statement(list(m.flag.values())))
    m.goal = pyo.Objective(
        expr=(3 * m.z[0] - 2 * m.z[1] + m.z[2] + 5) / (1 + m.z[1] + 2 * m.z[3]), sense=sense
    )
    values = []
    for point in itertools.product((0, 1), repeat=4):
        for k, bit in enumerate(point):
            m.flag[k].value, m.z[k].value = bool(bit), bit
        values += [sense * pyo.value(m.goal)] * bool(pyo.value(m.logic.expr))
    assert optimum(m) == sense * min(values)
    assert pyo.value(m.logic.expr)
    assert [flag.value for flag in m.flag.values()] == [z.value == 1 for z in m.z.values()]


def test_a_negation_in_a_disjunct_does_not_loosen_one_outside():
    m = plane()
    m.flag, m.d = pyo.BooleanVar(), Disjunct([0, 1])
    m.d[0].logic = pyo.LogicalConstraint(expr=~m.flag)
    m.d[1].logic = pyo.LogicalConstraint(expr=~m.flag)
    m.either = Disjunction(expr=list(m.d.values()))
    m.must = pyo.LogicalConstraint(expr=m.flag)
    assert solve(m).status == "infeasible"


def flagged():
    m, values = boxes(0, (0, 10))
    m.flag = pyo.BooleanVar()
    m.logic = pyo.LogicalConstraint(expr=m.flag.equivalent_to(m.box[int(np.argmin(values))].indicator_var))
    return m, int(np.argmin(values))


def test_every_way_of_loading_brings_the_booleans():
    m, best = flagged()
    results = pyo.SolverFactory("fracopt").solve(m, load_solutions=False)
    assert m.flag.value is m.x.value is None
    m.solutions.load_from(results)
    assert m.flag.value is m.box[best].indicator_var.value is True
    m, best = flagged()
    loader = SolverFactory("fracopt").solve(m, load_solutions=False).solution_loader
    m, loader = pickle.loads(pickle.dumps((m, loader)))
    assert all(variable.model() is m for variable in loader.get_vars())
    loader.load_vars()
    assert m.flag.value is m.box[best].indicator_var.value is True
    results = pyo.SolverFactory("fracopt").solve(m)
    m.solutions.store_to(results)
    assert results.solution(0).variable["x"]["Value"] == m.x.value


def test_a_callback_sees_the_users_variables_alone():
    m, points = flagged()[0], []
    solve(m, callback=lambda progress: points.append(progress.point))
    assert points[-1][m.x] == m.x.value
    assert len(points[-1]) == len(list(points[-1])) == 5


def test_a_block_leaves_the_booleans_outside_it_unlinked():
    m = plane()
    m.flag, m.part = pyo.BooleanVar(), pyo.Block()
    m.part.either = Disjunction(expr=[[m.x >= 4], [m.x >= 2]])
    m.part.logic = pyo.LogicalConstraint(
        expr=m.flag & m.flag.implies(m.part.either.disjuncts[0].indicator_var)
    )
    m.part.goal = pyo.Objective(expr=m.x)
    assert optimum(m.part) == 4
    assert (m.x.value, m.flag.value) == (pytest.approx(4), True)


def test_logic_that_pyomo_cannot_rewrite_is_named():
    m = plane()
    m.flag = pyo.BooleanVar()
    m.bad = pyo.LogicalConstraint(expr=m.flag.implies(m.x >= 1))
    with pytest.raises(pyomo_frac.ModelError, match="LogicalConstraint 'bad'"):
        solve(m)


@pytest.mark.parametrize(("rule", "expected"), [(Port.Equality, 7 / 3), (Port.Extensive, 11 / 2)])
def test_arcs(rule, expected):
    m = plane()
    m.z = pyo.Var(bounds=(0, 2))
    m.source, m.first, m.second = Port(), Port(), Port()
    for port, variable in ((m.source, m.x), (m.first, m.y), (m.second, m.z)):
        port.add(variable, "flow", rule)
    m.one, m.two = Arc(source=m.source, destination=m.first), Arc(source=m.source, destination=m.second)
    m.cap = pyo.Constraint(expr=m.x <= 5)
    m.goal = pyo.Objective(expr=(2 * m.x + 1 + m.z) / (m.z / 2 + 2), sense=pyo.maximize)
    assert optimum(m) == expected
    assert m.one.expanded_block is None


def test_duals_through_arcs():
    m = plane()
    m.out, m.into = Port(initialize={"flow": m.x}), Port(initialize={"flow": m.y})
    m.arc = Arc(source=m.out, destination=m.into)
    m.cap = pyo.Constraint(expr=m.x <= 5)
    m.goal = pyo.Objective(expr=3 * m.y, sense=pyo.maximize)
    m.dual, m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert optimum(m) == 15
    assert dict(m.dual) == {m.cap: pytest.approx(3)}


def test_an_arc_in_a_disjunct():
    m = plane()
    m.out, m.into = Port(initialize={"flow": m.x}), Port(initialize={"flow": m.y})
    m.cap = pyo.Constraint(expr=m.x <= 5)
    m.goal = pyo.Objective(expr=3 * m.y, sense=pyo.maximize)
    m.d = Disjunct([0, 1])
    m.d[0].arc, m.d[1].row = Arc(source=m.out, destination=m.into), pyo.Constraint(expr=m.y == 7)
    m.either = Disjunction(expr=list(m.d.values()))
    assert optimum(m) == 21
    m.d[1].deactivate()
    assert optimum(m) == 15


@pytest.mark.parametrize("spelling", ["argument", "closure", "scalar"])
def test_templatized_components_stay_templates(spelling, monkeypatch):
    monkeypatch.setattr(constraint, "TEMPLATIZE_CONSTRAINTS", True)
    monkeypatch.setattr(objective, "TEMPLATIZE_OBJECTIVES", True)
    m = pyo.ConcreteModel()
    m.I = pyo.RangeSet(3)
    m.x, m.cap = pyo.Var(m.I, bounds=(0, 9)), pyo.Param(m.I, initialize={1: 1, 2: 2, 3: 4}, mutable=True)
    if spelling == "scalar":
        m.rows = pyo.Constraint(rule=lambda b: sum(b.x[i] / b.cap[i] for i in b.I) <= 1.75)
    else:
        m.rows = pyo.Constraint(m.I, rule=lambda b, i: (m if spelling == "closure" else b).x[i] <= b.cap[i])
    m.goal = pyo.Objective(rule=lambda b: sum(b.x[i] for i in b.I) / (b.x[1] + 2), sense=pyo.maximize)
    assert all(hasattr(row, "template_expr") for row in m.rows.values())
    assert optimum(m) == (3.5 if spelling == "scalar" else 3)
    assert pyomo_frac.explain(m).method == "charnes_cooper"
    assert all(hasattr(row, "template_expr") for row in m.rows.values())


def test_threads_solve_disjunctions_side_by_side():
    cases = [boxes(seed, (0, 10)) for seed in range(8)]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(optimum, (m for m, _ in cases))) == [min(values) for _, values in cases]


def test_the_final_check_reads_the_structures_and_not_their_rows(monkeypatch):
    monkeypatch.setattr(Ranges, "outer", [(0.0, 0.0)] * 2)
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], bounds=(0, 3))
    m.sos = pyo.SOSConstraint(var=m.x, sos=1)
    m.goal = pyo.Objective(expr=m.x[0] + m.x[1], sense=pyo.maximize)
    found = solve(m)
    assert found.status == "error" and "SOSConstraint 'sos' is violated" in found.message


def test_a_kernel_model_is_refused_as_one():
    m = pmo.block()
    m.x = pmo.variable(lb=0)
    m.goal = pmo.objective(m.x)
    transform = pyo.TransformationFactory("frac.epigraph").apply_to
    for use in (
        pyo.SolverFactory("fracopt").solve,
        SolverFactory("fracopt").solve,
        pyomo_frac.explain,
        transform,
    ):
        with pytest.raises(pyomo_frac.ModelError, match=r"pyomo\.kernel"):
            use(m)


def test_explain_counts_the_rewritten_model():
    m, _ = boxes(0, (0, 10))
    before, explanation = outline(m), pyomo_frac.explain(m)
    assert (explanation.integer_variables, explanation.ratio_count) == (3, 1)
    assert explanation.ratios[0].component == "objective 'goal'"
    assert explanation.method == solve(m).method
    assert outline(m) == before


@pytest.mark.parametrize("name", ["charnes_cooper", "outcome_space", "epigraph", "adjiman"])
def test_transformations_keep_the_structures(name):
    (m, best), values = flagged(), boxes(0, (0, 10))[1]
    m.z = pyo.Var([0, 1], bounds=(0, 1))
    m.sos = pyo.SOSConstraint(var=m.z, sos=1)
    m.link = pyo.Constraint(expr=m.z[0] + m.z[1] >= 0.1 * m.y)
    if name == "epigraph":
        m.goal.deactivate()
        m.worst = pyomo_frac.MaxOfRatios([(2 * m.x - m.y + 1, m.x + m.y + 1)])
    transformation = pyo.TransformationFactory(f"frac.{name}")
    rewritten = transformation.create_using(m)
    if name == "charnes_cooper":
        pyo.SolverFactory("highs").solve(rewritten)
    else:
        assert solve(rewritten).value <= min(values) + 1e-4
    transformation.propagate_solution(rewritten, m)
    assert m.flag.value is m.box[best].indicator_var.value is not None
    assert m.z[0].value * m.z[1].value == pytest.approx(0, abs=1e-6)
    if name != "adjiman":
        assert pyo.value(m.goal) == pytest.approx(min(values), abs=1e-4)


@pytest.mark.parametrize("name", ["charnes_cooper", "outcome_space"])
def test_transformations_take_the_standard_functions(name):
    m = plane((0, 3))
    m.goal = pyo.Objective(expr=(pyo.cosh(m.x - 1) + m.y) / (m.x + 1))
    transformation, grid = pyo.TransformationFactory(f"frac.{name}"), np.linspace(0, 3, 3001)
    rewritten = transformation.create_using(m)
    assert optimum(rewritten) == (np.cosh(grid - 1) / (grid + 1)).min()
    assert pyomo_frac.explain(m).ratios[0].numerator_curvature == "convex"


def test_a_refused_transformation_leaves_the_disjunctions():
    m, _ = boxes(0, (0, 10))
    m.goal.set_value(m.goal.expr + m.x)
    before = outline(m)
    with pytest.raises(pyomo_frac.ModelError, match="only one denominator"):
        pyo.TransformationFactory("frac.charnes_cooper").apply_to(m)
    assert outline(m) == before
