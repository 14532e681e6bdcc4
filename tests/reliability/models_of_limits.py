"""Harsh families whose verdict is settled at a pole, far along a ray, or by a thin margin."""

from drafts import BINARY, INF, case, linear, rounded
from exact_search import best_on_edges, best_vertex, best_vertex_or_ray


def removable(draw):
    """A monotone quotient that is 0/0 at the lower end of its range."""
    a, years = draw.number(0.2, 5), draw.pick(5, 10, 20, 30)
    quotient, rises, upper = draw.pick(
        (f"(1 - (1 + x)**-{years})/x", False, 0.2),
        (f"x/(1 - (1 + x)**-{years})", True, 0.2),
        (f"((1 + x)**{years} - 1)/x", True, 0.15),
        (f"log(1 + {a}*x)/x", False, 10),
        (f"x/log(1 + {a}*x)", True, 10),
        (f"(1 - exp(-{a}*x))/x", False, 10),
        (f"(exp({a}*x) - 1)/x", True, 2),
        (f"(sqrt(1 + {a}*x) - 1)/x", False, 100),
        (f"(x**2 + {a}*x)/x", True, 100),
    )
    lower, towards_zero = draw.pick(0, 0, 0, 1e-6), draw.chance(0.7)
    variables = {"x": [lower, rounded(upper * draw.uniform(0.3, 1))]}
    goal = f"{draw.pick(1, 1, draw.magnitude(-1, 4))}*({quotient})"
    if draw.chance(0.4):
        variables["y"], goal = draw.small_range(), f"{goal} + {draw.number()}*y"
    sense = "minimize" if rises == towards_zero else "maximize"
    return case(variables, sense, goal, attained=lower > 0 or not towards_zero, search=best_on_edges)


def _distant_peak(draw):
    a, power, peak = draw.number(1, 20), draw.pick(0.5, 0.7, 0.9), draw.magnitude(4, 10)
    goal = draw.pick(
        f"{a}*x**{power} - {rounded(a * power * draw.magnitude(5, 15) ** (power - 1))}*x",
        f"{a}*log(1 + x) - {rounded(a / peak)}*x",
        f"{a}*x/(x + {rounded(peak / 10)}) - {rounded(a / 12 / peak)}*x",
        f"{peak}*x/({rounded(peak**2)} + x**2)",
        f"-{peak}/(x + 1) - {rounded(a / peak)}*x",
    )
    return case({"x": [0, INF]}, "maximize", goal, search=best_on_edges)


def _distant_vertex(draw):
    """Two rows that are nearly parallel close the region."""
    rows = [f"x - y <= {draw.number()}", f"y - {1 - draw.power_of_ten(-6, -3)}*x <= {draw.number()}"]
    goal = draw.pick(f"{draw.number()}*x - 1/(y + 1)", f"(x + y)/({draw.power_of_ten(-8, -5)}*y + 1)")
    return case({"x": [0, INF], "y": [0, INF]}, "maximize", goal, rows, search=best_vertex)


def _distant_limit(draw):
    (a, b), half = draw.numbers(2), draw.magnitude(0, 7)
    if draw.chance(0.5):
        goal = draw.pick(
            f"{a}*x/(x + {half}) + {b}*y",
            f"({a}*x - {half})/(x + y + 1)",
            f"{a} - {half}/(x + 1) - y/(y + {b})",
        )
        variables = {"x": [0, INF], "y": draw.small_range()}
        return case(variables, "maximize", goal, attained=False, search=best_vertex_or_ray)
    # A row caps the linear part, and the ratios only vanish far along that row.
    margin = f"{draw.number(0.1, 0.4)}*x - {draw.number(0.5, 0.9)}*y"
    losses = "".join(
        f" - 1/{linear(draw.numbers(2, 1, 3), 'xy', draw.number())}" for _ in range(draw.pick(1, 2))
    )
    rows = [f"{margin} <= {a}", f"y - x <= {b}"]
    variables = {"x": [0, INF], "y": [0, INF]}
    return case(variables, "maximize", margin + losses, rows, attained=False, search=best_vertex_or_ray)


def _late_divergence(draw):
    """The objective falls or looks flat at first, and then grows for ever along x."""
    (a, b), slope, large = draw.numbers(2), draw.magnitude(-7, -1), draw.magnitude(2, 7)
    goal = draw.pick(
        f"{slope}*x + {a}/(x + y + 1)",
        f"{slope}*x - {a}*sqrt(x) + y",
        f"{slope}*x - {a}*log(1 + x) + y",
        f"log(1 + x) - {a}*x/(x + 1) + y",
        f"x**2/(x + {large}) - {b}*y",
        f"({slope}*x + {a})/(y + {b})",
        f"{a}*x**0.3 - {large}*x/(x + y + 1)",
    )
    rows = [f"y - x <= {b}"] * draw.chance(0.4)
    return case({"x": [0, INF], "y": draw.small_range()}, "maximize", goal, rows, status="unbounded")


def far_out(draw):
    return draw.pick(*[_distant_peak, _distant_limit, _late_divergence] * 2, _distant_vertex)(draw)


def empty(draw):
    """Rows that contradict by a margin well over the tolerance. Some twins are feasible by as little."""
    (a, b), size, is_twin = draw.numbers(2), draw.magnitude(0, 6), draw.chance(0.2)
    margin = 1 + (-1 if is_twin else 1) * draw.pick(0.25, 0.01, 1e-4)
    more, row = rounded(size * margin, 8), linear((a, b), "xy")
    shapes = [
        [f"x >= {more}", f"x <= {size}"],
        [f"{row} >= {more}", f"{row} <= {size}"],
        [f"x - y >= {more}", f"x - y <= {size}"],
        [f"x + y <= {size}", f"x >= {more / 2}", f"y >= {more / 2}"],
    ]
    if not is_twin:
        shapes += [
            [f"{row}/(x + y + 1) >= {rounded(max(a, b) * margin, 8)}"],
            [f"x**2 + y**2 <= {size**2}", f"x + y >= {rounded(2**0.5 * more, 8)}"],
            [f"x*y >= {more**2}", f"x + y <= {2 * size}"],
            [f"2*n + 4*k == {draw.pick(3, 5, 7)}", f"x + y >= {a}*n"],
        ]
    rows = draw.choice(shapes)
    variables = {name: [0, draw.pick(INF, INF, 10 * size)] for name in "xy"}
    if "k" in rows[0]:
        variables |= {"n": [0, 5, "int"], "k": [0, 5, "int"]}
    goal = f"{linear(draw.numbers(2), 'xy')}/{linear(draw.numbers(2), 'xy', 1)}"
    if is_twin:
        return case(variables, draw.sense(), goal, rows, attained=None, search=best_vertex_or_ray)
    goal += draw.pick("", "", f" + {a}*x", f" + {b}/(y + 1)", " + sqrt(x)/(y + 1)")
    return case(variables, draw.sense(), goal, rows, status="infeasible")


def crossing(draw):
    """A denominator that passes zero by a tiny share of its range. Some twins stop as short of it."""
    size, is_twin = draw.power_of_ten(4, 8), draw.chance(0.3)
    # The margin stays far above both the tolerance of a row and the spacing of floats.
    margin = max(1e-3, rounded(size * draw.magnitude(-7 if is_twin else -9, -6)))
    least, wide = margin if is_twin else -margin, [size, 2 * size]
    variables, bottom, rows = draw.pick(
        ({"x": wide, "y": wide}, "(x - y)", [f"x - y >= {least}"]),
        ({"x": wide, "y": wide}, "(y - x)", [f"x - y >= {least}"]),
        ({"x": [size + least, 2 * size], "y": [0, size]}, "(x - y)", []),
        ({"x": [least, size]}, "x", []),
        ({"x": [0, size], "y": [0, size]}, f"(x + y - {size})", [f"x + y >= {size + least}"]),
        ({"x": [1, 3], "y": wide}, f"(x*y - {size - least})", []),
    )
    top = draw.number(5, 90)
    if draw.chance(0.6):
        variables, top = variables | {"n": BINARY}, f"({top} + n)"
    known = {"search": best_vertex} if is_twin else {"status": "unbounded", "crosses": True}
    return case(variables, draw.sense(), f"{top}/{bottom}", rows, **known)
