"""Harsh families whose difficulty is the way in which they are written."""

import math
from fractions import Fraction

from drafts import BINARY, INF, NUMPY, case, linear, numbered, rounded
from exact_search import best_of, best_on_edges, best_vertex


def _expanded_square(draw):
    # Whole numbers below 2**53, so that the square is still perfect in floats.
    centre, floor = draw.randint(1, 9) * 10 ** draw.randint(2, 6), draw.randint(1, 25)
    distance = f"(x**2 - {2.0 * centre}*x + {float(centre**2)} + {floor} + y**2)"
    sense, goal = draw.pick(
        ("minimize", distance),
        ("minimize", f"sqrt{distance}"),
        ("minimize", f"log{distance}"),
        ("maximize", f"{draw.number()}/{distance}"),
    )
    variables = {"x": [0, draw.pick(2, 10) * centre], "y": draw.pick([-5, 5], BINARY)}
    return case(variables, sense, goal, noisy=True, search=best_of([(centre, 0)]))


def _hidden_concave_square(draw):
    """The form is indefinite, so the optimum is on an edge: at the origin, or next to the far corner."""
    penalty, upper, curvature = draw.power_of_ten(5, 10), draw.power_of_ten(3, 6), draw.magnitude(-5, -2)
    slope = rounded(curvature * upper * draw.pick(0.2, 0.5, 0.9, 1.5))
    goal = f"{penalty}*(x - y)**2 - {curvature}*x**2 + {slope}*y"
    points = [(0, 0), (upper, Fraction(upper) - Fraction(slope) / Fraction(2 * penalty))]
    return case({"x": [0, upper], "y": [0, upper]}, "minimize", goal, search=best_of(points))


def _row_that_cancels(draw):
    a, large = draw.number(0.1, 0.9), draw.magnitude(0, 6)
    row = draw.pick(
        f"(x + {a}) - x <= {a}",
        f"(x + {a}) - x >= {a}",
        f"{large}*x + y - {large}*x <= {a}",
        f"(x + y + {a}) - (y + x) == {a}",
        f"{a}*(x + y) - {a}*x - {a}*y <= 0",
        f"x*y - y*x + {a} >= {a}",
        f"(x + {large}) - {large} >= {2 + a}",
    )
    variables = {"x": [draw.number(1, 2), draw.number(4, 90)], "y": draw.small_range()}
    goal = f"{linear(draw.numbers(2), 'xy')}/(y + {draw.number()})"
    return case(variables, draw.sense(), goal, [row], search=best_vertex)


def _constant_in_disguise(draw):
    a, b, c = draw.numbers(3)
    variables, rows = {"x": [draw.number(0.1, 1), 10], "y": BINARY}, [f"x + 5*y >= {draw.number(2, 5)}"]
    inner = draw.pick(f"{a}*x/x", f"x - x + {a}", f"(x + y)/(x + y) + {a}", f"x*y - y*x + {a}", "t - x*x")
    known = {}
    if "t" in inner:
        variables["t"], known["defined"] = [-INF, INF], ["t"]
        rows.append(f"t == x*x + {a}")
    term = draw.pick("({})**2", "sqrt({})", "log({})", "exp({})", "abs({})", "y/({})", "y*({})").format(inner)
    return case(variables, draw.sense(), f"{term} + {b}*x + {c}*y", rows, search=best_vertex, **known)


def cancelling(draw):
    return draw.pick(_expanded_square, _hidden_concave_square, _row_that_cancels, _constant_in_disguise)(draw)


def _positive(draw, text, low, high):
    """The tree, shifted if its range does not keep it clear of zero."""
    if low > 0:
        return text, low, high
    shift = rounded(-low * draw.uniform(1.02, 2) + draw.magnitude(-3, 1))
    return f"({text} + {shift})", low + shift, high + shift


def _tree(draw, variables, depth):
    """The text of an expression that is defined on the whole box, and a range that holds its values."""
    if depth == 0:
        name, factor = draw.choice(list(variables)), draw.pick(1, 1, -1) * draw.magnitude(-2, 2)
        return f"({factor}*{name})", *sorted(factor * end for end in variables[name][:2])
    kind = draw.pick(*"++-**///", "square", "abs", "sqrt", "log", "exp", "power")
    text, low, high = left = _tree(draw, variables, depth - 1)
    if kind in "+-*/":
        right = _tree(draw, variables, draw.randrange(depth))
        right = _positive(draw, *right) if kind == "/" else right
        ends = [eval(f"({a!r}) {kind} ({b!r})") for a in left[1:] for b in right[1:]]
        text = f"({text} {kind} {right[0]})"
    elif kind in ("square", "abs"):
        text = f"({text}**2)" if kind == "square" else f"abs({text})"
        ends = [abs(end) ** (2 if kind == "square" else 1) for end in (low, high, max(low, min(high, 0)))]
    elif kind == "exp":
        factor = rounded(min(1, 8 / max(-low, high, 1)))
        text, ends = f"exp({factor}*{text})", [math.exp(factor * end) for end in (low, high)]
    else:
        text, low, high = _positive(draw, *left)
        form = f"({{}}**{draw.pick(0.6, 1.5, 3, -0.5, -2)})" if kind == "power" else kind + "({})"
        text, ends = form.format(text), [float(eval(form.format(end), {**NUMPY})) for end in (low, high)]
    # Larger parts would leave too few digits if they cancelled, and flatter ones if they were divided.
    size = max(map(abs, ends))
    is_tame = 1e-6 < size < 1e8 and max(ends) - min(ends) > 1e-6 * size and not 0 < min(ends) < 1e-9
    return (text, min(ends), max(ends)) if is_tame else left


def trees(draw):
    domains = ([0, 1], [0, 10], [-2, 3], [0.01, 100], [1, 1000], [1e-4, 1], BINARY, [0, 5, "int"])
    variables = {name: draw.choice(domains) for name in numbered("x", draw.randint(1, 3))}
    goal, rows = _tree(draw, variables, draw.randint(2, 4))[0], []
    if draw.chance(0.4):
        inside = {
            name: (draw.randint if "int" in spec else draw.uniform)(*spec[:2])
            for name, spec in variables.items()
        }
        text, side = _tree(draw, variables, draw.randint(1, 2))[0], draw.pick(1, -1)
        level = eval(text, NUMPY | inside)
        level += side * draw.uniform(0.03, 0.5) * (abs(level) + 0.01)
        rows.append(f"{text} {'<=' if side > 0 else '>='} {rounded(level)}")
    return case(variables, draw.sense(), goal, rows, logarithmic=True)


def _membrane(draw):
    """The unit cost falls with both pressure and area, so the best flow is the largest."""
    osmotic, pressure, area = draw.number(2, 4), draw.number(6, 9), draw.number(60, 400)
    permeance = draw.magnitude(-3, -2)
    flow = rounded(draw.uniform(0.2, 0.8) * permeance * area * (pressure - osmotic))
    variables = {"p": [1, pressure], "a": [1, area], "q": [0, flow], "t": [draw.pick(-INF, 0), INF]}
    cost = linear([draw.magnitude(-3, -2), draw.magnitude(-2, -1)], "ap")
    rows = [f"q == {permeance}*a*(p - {osmotic})", f"t*q == {cost}"]
    return case(variables, "minimize", "t", rows, defined=["a", "t"], search=best_on_edges)


def _economy_of_scale(draw):
    capacity, fixed, (a, b) = draw.magnitude(0, 5), draw.magnitude(0, 6), draw.numbers(2)
    wear = rounded(fixed / (capacity * draw.uniform(0.1, 1.5)) ** 2)
    cost = f"{fixed} + {draw.pick(f'{a}*q', f'{a}*q**0.6')} + {wear}*q**2"
    variables = {"q": [draw.pick(0, 0, capacity / 100), capacity], "t": [draw.pick(-INF, 0), INF]}
    if draw.chance(0.4):
        variables["y"], cost = BINARY, f"{cost} + {rounded(fixed / 3)}*y - {rounded(a * b / 20)}*y*q**0.6"
    return case(variables, "minimize", "t", [f"t*q == {cost}"], defined=["t"], search=best_on_edges)


def _ratio_in_a_logarithm(draw):
    a, b, c = draw.numbers(3)
    goal = draw.pick(
        "x*log(x/(x + y))",
        f"x*log(x/(x + y)) + y*log(y/(x + y)) + {rounded(a / 10)}*x",
        f"log(1 + {a}*x/(y + {b})) - {c}*x",
        f"{a}*log(x/y) + {b}*y - {c}*x",
        f"x*log(x/y) - x + {a}*y",
        f"log(({a}*x + y)/(x + {b}*y))",
    )
    variables = {name: [draw.pick(1e-6, 1e-4, 0.01), draw.pick(1, 1, 50)] for name in "xy"}
    return case(variables, draw.sense(), goal, logarithmic=True)


def _logarithm_of_binaries(draw):
    """With every binary at zero the objective is undefined, so that point is no part of the model."""
    names = numbered("x", draw.randint(1, 4))
    first, second = (linear(draw.numbers(len(names)), names) for _ in range(2))
    goal = draw.pick(f"log{first} - log{second}", f"log{first} - 0.2*{second}", f"log{first}/(1 + {second})")
    return case(dict.fromkeys(names, BINARY), draw.sense(), goal, search=best_vertex)


def plants(draw):
    return draw.pick(_membrane, _economy_of_scale, _ratio_in_a_logarithm, _logarithm_of_binaries)(draw)
