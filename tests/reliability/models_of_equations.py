"""Flowsheets in small: two decisions, and a chain of quantities that equations of many spellings define."""

import numpy as np

_GRID = 121
#: How a positive quantity v follows from earlier ones, a and b, and a number c: its value, and its row.
_EQUATIONS = [
    *[("a", "v == a")] * 10,
    ("c*a + 1", "v - 1 == c*a"),
    ("c + 0*a", "3*v == 3*c"),
    ("c + 0*a", "log(v) == log(c)"),
    ("a + c*b", "v == a + c*b"),
    ("a*b", "v == a*b"),
    ("a/b", "v*b == a"),
    ("a*b", "v/b == a"),
    ("a/(a + b)", "v*(a + b) == a"),
    ("a/(a + b)", "v == a/(a + b)"),
    ("c*b", "a*v == c*a*b"),
    ("b + c", "(a + 1)*v - (2*a + 2)*b/2 == c*a + c"),
    ("c*(a + b)/a", "v == (c/a)*(a + b)"),
    ("b*c", "v == (a*b)*(c/a)"),
    ("a**0.5", "v**2 == a"),
    ("a**0.6", "v == a**0.6"),
    ("1/(1 + a)", "1/v == 1 + a"),
]


def _filled(text, names):
    return "".join(
        names.get(letter, letter) if letter.isalpha() else letter for letter in text.replace("log", "L")
    )


def flowsheet(draw, script):
    axes = np.meshgrid(*(np.linspace(0.5, top, _GRID) for top in (draw.number(2, 6), draw.number(2, 6))))
    values = [axis.ravel() for axis in axes]
    ends = [(0.5, float(axis.max())) for axis in values]
    units = [10.0 ** draw.randint(-4, 5) if draw.chance(0.4) else 1.0 for _ in range(draw.randint(25, 28))]
    is_feasible, rows = np.ones(_GRID**2, dtype=bool), []
    quantity = [f"(m.q[{i}]/{unit!r})" if unit != 1 else f"m.q[{i}]" for i, unit in enumerate(units)]
    while len(values) < len(units):
        (formula, row), c = draw.pick(*_EQUATIONS), draw.number(0.5, 3)
        a, b = draw.sample(range(len(values)), 2)
        value = eval(formula, {"a": values[a], "b": values[b], "c": c})
        if not 0.02 < value.min() <= value.max() < 100:
            continue
        names = {"v": quantity[len(values)], "a": quantity[a], "b": quantity[b], "c": repr(c), "L": "log"}
        rows.append(_filled(row, names))
        top = draw.pick(None, None, 1e4, 1e4, float(np.quantile(value[is_feasible], 0.8)) * 1.001)
        is_feasible &= value <= (top or np.inf)
        values.append(value)
        ends.append((draw.pick(0.0, 1e-8), top))

    script.run(f"m.q, m.rows = Var(range({len(units)})), ConstraintList()")
    start, has_factors = draw.pick("none", "ones", "solved", "solved"), draw.chance(0.3)
    script.run(*["m.scaling_factor = Suffix(direction=Suffix.EXPORT)"] * has_factors)
    at = draw.randrange(_GRID**2)
    for i, ((lower, upper), unit) in enumerate(zip(ends, units, strict=True)):
        script.run(f"m.q[{i}].bounds = {lower * unit!r}, {upper and upper * unit!r}")
        if start != "none":
            level = 1.0 if start == "ones" else float(values[i][at] * unit)
            script.run(f"m.q[{i}].set_value({level!r}, skip_validation=True)")
        if has_factors:
            script.run(f"m.scaling_factor[m.q[{i}]] = {10.0 ** draw.randint(-2, 2) / unit!r}")
    script.run(*(f"m.rows.add({row})" for row in draw.sample(rows, len(rows))))
    top, other, bottom, far = (draw.randrange(len(units) // 2, len(units)) for _ in range(4))
    weight, sense = draw.number(-3, 3), draw.sense()
    goal = f"({quantity[top]} + {weight!r}*{quantity[other]})/({quantity[bottom]} + 1) + 0.1*{quantity[far]}"
    script.run(f"m.goal = Objective(expr={goal}, sense={sense})")
    samples = (values[top] + weight * values[other]) / (values[bottom] + 1) + 0.1 * values[far]
    script.check_samples(script.solve(), samples[is_feasible])
