"""Harsh families whose difficulty is the size of their numbers."""

from drafts import BINARY, INF, case, linear, numbered, rounded
from exact_search import best_on_edges, best_vertex, best_vertex_or_ray


def _spread(draw, count):
    """Positive coefficients, of which two are up to 14 orders of magnitude apart."""
    low = draw.pick(-7, -4, -2, 0, -10)
    high = min(12, low + draw.pick(8, 11, 14, 14))
    sizes = [draw.magnitude(low, low + 0.5), draw.magnitude(high - 0.5, high)]
    # Often the rest are alike, so that they decide the optimum beside one prohibitive entry.
    top = draw.pick(low + 1.5, high)
    return draw.sample(sizes + [draw.magnitude(low, top) for _ in range(count - 2)], count)


def _spread_model(draw, integers, continuous, ratio):
    names = numbered("n", integers) + numbered("x", continuous)
    variables = {
        name: [0, draw.pick(1, 1, 1, 2), "int"] if name[0] == "n" else [0, draw.pick(1, 10, 100, 1000)]
        for name in names
    }
    where = draw.pick("objective", "objective", "rows", "both")
    # A covering model leaves its dearest column out, so that the small costs decide it.
    covers = draw.chance(0.5)

    def slopes(is_spread, negative=0.0):
        sizes = _spread(draw, len(names)) if is_spread else draw.numbers(len(names), 1, 60)
        return [-size if draw.chance(negative) and not covers else size for size in sizes]

    # Each row leaves room around this point, so the model is feasible.
    inside = [
        draw.randint(0, spec[1]) if "int" in spec else spec[1] * draw.pick(0, draw.random(), draw.random())
        for spec in variables.values()
    ]
    rows = []
    for number in range(draw.randint(1, 2 if integers else 3)):
        row = slopes(where != "objective" and (number == 0 or draw.chance(0.5)), 0.2)
        side = -1 if covers else draw.pick(1, -1)
        level = sum(a * x for a, x in zip(row, inside, strict=True))
        level += side * draw.uniform(0.03, 0.4) * (abs(level) or min(map(abs, row)))
        rows.append(f"{linear(row, names)} {'<=' if side > 0 else '>='} {rounded(level)}")
    goal = linear(slopes(where != "rows", draw.pick(0, 0.4)), names)
    if ratio:
        goal += "/" + linear(slopes(where != "rows" and draw.chance(0.6)), names, draw.number())
    return case(variables, "minimize" if covers else draw.sense(), goal, rows, search=best_vertex)


def spread_lp(draw):
    return _spread_model(draw, 0, draw.randint(2, 4), ratio=False)


def spread_milp(draw):
    return _spread_model(draw, *draw.pick((5, 0), (6, 0), (7, 0), (4, 1), (2, 2)), ratio=False)


def spread_ratio(draw):
    return _spread_model(draw, *draw.pick((0, 2), (0, 3), (0, 3), (5, 0), (2, 1)), ratio=True)


def _cover_with_a_last_resort(draw, big):
    names = numbered("y", draw.randint(4, 7))
    costs, sizes = [*draw.numbers(len(names) - 1, 5, 70), big], [draw.randint(3, 20) for _ in names]
    rows = [f"{linear(sizes, names)} >= {round(draw.uniform(0.3, 0.8) * sum(sizes))}"]
    goal = linear(costs, names) + draw.pick("", "", f"/{linear(sizes, names, 1)}")
    return dict.fromkeys(names, BINARY), goal, rows


def _fixed_charges(draw, big):
    count, demand, per_unit = draw.pick(2, 2, 3), draw.magnitude(-1, 3), draw.chance(0.4)
    flows, opened = numbered("x", count), numbered("y", count)
    capacity = rounded(demand * draw.uniform(1.1, 3)) if per_unit and count == 2 else INF
    rows = [f"{x} <= {min(big, 1e10)}*{y}" for x, y in zip(flows, opened, strict=True)]
    rows.append(f"{' + '.join(flows)} >= {demand}")
    goal = linear(draw.numbers(count) + draw.numbers(count, 20, 900), flows + opened)
    goal += f"/({' + '.join(flows)})" if capacity < INF else ""
    return {x: [0, capacity] for x in flows} | dict.fromkeys(opened, BINARY), goal, rows


def _penalized_shortfall(draw, big):
    variables = {"x": [0, draw.number(2, 20)], "y": [0, draw.randint(1, 3), "int"], "short": [0, INF]}
    rows = [f"{linear(draw.numbers(2), 'xy')} + short >= {draw.number(3, 40)}"]
    goal = linear([*draw.numbers(2), big], variables)
    return variables, goal + draw.pick("", f"/{linear(draw.numbers(2), 'xy', 1)}"), rows


def _either_job_first(draw, big):
    first, second, big = draw.number(), draw.number(), min(big, 1e9)
    variables = {"s": [draw.number(0, 2), 100], "t": [draw.number(0, 2), 100], "y": BINARY}
    rows = [f"s + {first} <= t + {big}*(1 - y)", f"t + {second} <= s + {big}*y"]
    return variables, linear(draw.numbers(2), "st") + draw.pick("", "/(300 - s - t)"), rows


def penalties(draw):
    write = draw.pick(_cover_with_a_last_resort, _fixed_charges, _penalized_shortfall, _either_job_first)
    variables, goal, rows = write(draw, draw.power_of_ten(6, 12))
    return case(variables, "minimize", goal, rows, search=best_vertex)


def logit_weights(draw):
    segments = draw.pick(1, 1, 2, 3)
    names = numbered("x", draw.randint(3, 8 if segments == 1 else 6))
    prices, (low, high) = draw.numbers(len(names), 1, 10), draw.pick((-4, 7), (-2, 12), (-7, 7), (0, 10))
    prices.sort(reverse=True)

    def revenue():
        weights = [draw.magnitude(low, high) for _ in names]
        if draw.chance(0.75):
            # Cheaper products sell better, so the best assortment is decided among the small weights.
            weights = sorted([*weights[2:], draw.magnitude(-1, 1), draw.magnitude(high - 1, high)])
        top = " + ".join(f"{p}*{w}*{x}" for p, w, x in zip(prices, weights, names, strict=True))
        return f"{draw.number(0.1, 1) if segments > 1 else 1}*({top})/{linear(weights, names, 1)}"

    row = f"{' + '.join(names)} {draw.pick('<=', '<=', '==')} {draw.randint(1, len(names) - 1)}"
    goal = " + ".join(revenue() for _ in range(segments))
    return case(dict.fromkeys(names, BINARY), "maximize", goal, [row] * draw.chance(0.6), search=best_vertex)


def extreme_bounds(draw):
    (a, b, c), small = draw.numbers(3), draw.magnitude(-6, -2)
    goal = draw.pick(
        f"(y + {a})/x + {b}*y",
        f"x/(y + {a}) - x/(x + {small})",
        f"{a}/x + {small}*x + {c}*y",
        f"({a}*x + {b}*y + {c})/(x + y)",
        f"({a} + {b}*x**0.6)/x + {small}*x/(y + 1)",
        f"{a}*log(x) - {small}*x + y/(x + {b})",
        f"{a}*x*y/(x + {b}) - {small}*x",
        f"(y + {a})/sqrt(x) + {small}*x",
        f"{a}*x/(x + {b}) + ({c} + y)/(x + {small})",
    )
    x = draw.pick([1e-6, 1e6], [1e-6, 1e9], [1e-9, 1], [1e-6, 10], [1e-3, 1e9], [1, 1e9], [1e-8, 1e4])
    y = draw.pick(draw.small_range(), draw.small_range(), [1e-6, 1], [0, 1e6])
    return case({"x": x, "y": y}, draw.sense(), goal, search=best_on_edges)


def guards(draw):
    (a, b, c), guard = draw.numbers(3), draw.pick(1e-6, 1e-8, 1e-9, 1e-9, 1e-12)
    goal = draw.pick(
        f"{a}*x/(x + y + {guard}) - {b}*x",
        f"({a} + {b}*x)/(x + {guard}) + {c}*y",
        f"({a}*x + {b}*y)/(x + y + {guard})",
        f"({a}*x + {b}*y)/(x + y + {guard}) - {c}*x",
        f"x*log(x + {guard}) - {a}*x/(y + 1)",
        f"{a}*x/(x + {guard}) - {b}*x + y/(x + 1)",
        f"({a}*y + {b}*x)/(x + {guard}) + {c}*x",
        f"sqrt(x + {guard})/(y + {a}) - {b}*x",
        f"log(x + {guard}) - {a}*x + y/(y + {guard})",
    )
    variables = {"x": [0, draw.pick(1, 10, 1000, 1e6)], "y": draw.small_range()}
    return case(variables, draw.sense(), goal, search=best_on_edges)


def large_constants(draw):
    (a, b, c), constant = draw.numbers(3), draw.pick(1, 1, -1) * draw.magnitude(4, 9)
    is_open = draw.chance(0.6)
    variables = {"x": [0, INF if is_open else draw.magnitude(0, 7)], "y": draw.small_range()}
    if draw.chance(0.25):
        # A fixed cost spread over two outputs. Only the one with the lower unit cost is worth raising.
        cheap, dear = draw.number(1, 3), draw.number(4, 9)
        costs = (cheap, dear) if is_open else (dear, cheap)
        variables = {"x": [0, INF], "y": [0, draw.magnitude(6, 8)]}
        goal = f"{linear(costs, 'xy', draw.magnitude(3, 5))}/(x + y + 1)"
        return case(variables, "minimize", goal, attained=not is_open, search=best_vertex_or_ray)
    sense, part, is_monotone = draw.pick(
        ("maximize", f"{a}*x/(x + {b}) + {c}*y", True),
        ("minimize", f"({a} + y)/(x + {b})", True),
        ("maximize", f"x/(x + {a}) + {c}*x/(x + y + {b})", True),
        ("maximize", f"{a}*x/(x**2 + {b}) + {c}*y", False),
        ("minimize", f"({a} + y)/(x + 0.1) + {b}*x", False),
        ("minimize", f"{a}*x/(x + {b}) + {c}*y", False),
    )
    attained = not (is_open and is_monotone)
    return case(variables, sense, f"{constant} + {part}", attained=attained, search=best_on_edges)
