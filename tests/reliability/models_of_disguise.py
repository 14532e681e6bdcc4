"""Families that are convex after a change of variables or of scale, and near misses that are not."""

from drafts import INF, case, linear


def _monomial(draw, names="xyz"):
    powers = [f"{name}**{draw.pick(-2, -1, -0.5, 0.5, 1, 1, 1.5, 2)}" for name in draw.sample(names, 2)]
    return "*".join([str(draw.number(0.3, 3)), *powers])


def _posynomial(draw, names="xyz"):
    return "(" + " + ".join(_monomial(draw, names) for _ in range(draw.randint(2, 3))) + ")"


def _without_verdict(made):
    return {key: value for key, value in made.items() if key not in ("status", "attained")}


def geometric(draw):
    """Geometric programs in several spellings. Near misses have a wrong sense, sign or side, or a zero."""
    a, b = draw.numbers(2, 0.5, 3)
    monomial, posynomial = _monomial(draw), _posynomial(draw)
    sense, goal = draw.pick(
        ("minimize", posynomial),
        ("minimize", f"{posynomial}**{a}*{_posynomial(draw)}"),
        ("minimize", f"log({posynomial}) + {a}*x/y"),
        ("minimize", f"sqrt(x**2 + {a}*y**2)/z + z/(x*y)"),
        ("minimize", f"exp({a}*x/(4*y)) + {monomial}"),
        ("minimize", f"abs(log(x*y/{a})) + {monomial}"),
        ("minimize", [monomial, posynomial]),
        ("minimize", f"{posynomial} - {monomial}"),
        ("maximize", f"{monomial}/{posynomial} - {b}"),
        ("maximize", f"{a}*x*y*z"),
        ("maximize", f"log({a}*x/(0.1 + y + z)) + log(y/({b} + x)) + log(z)"),
        ("maximize", [f"x/({a} + y)", f"y*z/({b} + x)"]),
    )
    rows = [
        f"{_posynomial(draw)} {draw.pick('<=', '<=', '<=', '>=', '==')} {draw.number(4, 12)}",
        f"x*y + {a}*y*z + x*z {draw.pick('+', '+', '-')} 0.2*x**2 <= {draw.number(3, 9)}",
        f"{_monomial(draw)} {draw.pick('==', '>=')} {draw.number(1, 3)}",
        f"x + {b}*y {draw.pick('<=', '<=', '>=')} {draw.number(2, 5)}*z",
        f"z*({b} + 3 - x) >= y",
    ]
    least = draw.pick(0.2, 0.2, 0.01, 0)
    variables = {"x": [least, 3], "y": [draw.pick(0.3, least), 4], "z": draw.pick([0.2, 2], [1, 4, "int"])}
    sense = draw.sense() if draw.chance(0.15) else sense
    return _without_verdict(case(variables, sense, goal, draw.sample(rows, draw.randint(1, 2))))


def queueing(draw):
    """A denominator `1 - x/y` whose sign a row gives, or nearly gives."""
    a, b = draw.numbers(2, 0.5, 2)
    stable = draw.pick("x <= y", "x/y <= 0.9", "x + z <= y", "x <= 1.02*y", "x*z <= y", "y <= x")
    rows = [stable, f"(x/y)**2/(1 - x/y)/x + 1/y <= {draw.number(1, 4)}", f"y + z <= {draw.number(3, 5)}"]
    variables = {"x": [draw.number(0.3, 0.8), 5], "y": [0.1, 5], "z": [0.5, 2]}
    return _without_verdict(case(variables, "minimize", f"{a}*y/x + {b}/(z*x)", rows))


def signomial(draw):
    """Enough variables for a search in the logarithms, with integers or a negative term."""
    names = "uvwxyz"
    variables = {name: draw.pick([0.5, 4], [0.5, 4], [1, 4, "int"]) for name in names}
    goal = " + ".join(_posynomial(draw, names) for _ in range(2))
    goal += draw.pick("", f" - 0.2*{_monomial(draw, names)}")
    rows = [f"{_posynomial(draw, names)} <= 12", draw.pick("u*v*w >= 3", "u + v*w >= 4", "x + y + z == 6")]
    return _without_verdict(case(variables, "minimize", goal, rows))


def free_of_scale(draw):
    """Ratios of linear forms with a least size. Near misses have a constant, a cap or a second degree."""

    def form(constant=0):
        return linear(draw.numbers(3, 0.2, 3), "xyz", constant)

    ratios = [f"{form()}/{form(draw.pick(0, 0, 0, 0, 0.01))}" for _ in range(3)]
    goal = draw.pick(
        " + ".join(ratios), f"({ratios[0]} - 1)**2 + {ratios[1]}", f"{ratios[0]}*{ratios[1]} - x/{form()}"
    )
    least, most = draw.pick((0, INF), (1e-6, INF), (1, INF), (1e-5, 1), (1e-6, 50))
    rows = [f"{form()} >= {draw.number()}"] * (least == 0 or draw.chance(0.3))
    rows += draw.pick(
        [], [f"{draw.choice(ratios)} <= 1.2"], ["x <= 2*y"], ["x*y >= z"], ["x + y <= 30"], ["x - y >= 0.5"]
    )
    return _without_verdict(case({name: [least, most] for name in "xyz"}, draw.sense(), goal, rows))


def scores(draw):
    """A mean of ratios of two stages with poles, under rows that limit them, or nearly do."""
    tops = [linear(draw.numbers(2, 0.3, 3), "xy"), f"{draw.number(0.3, 3)}*z"]
    bottoms = [f"{draw.number(0.3, 3)}*w", linear(draw.numbers(2, 0.3, 3), "xy")]
    rows = [
        draw.pick(f"{top}/({bottom}) <= 1", f"{top} <= 2*{bottom}", f"{top} + 0.01*x <= {bottom}")
        for top, bottom in zip(tops, bottoms, strict=True)
    ]
    goal = " + ".join(f"{top}/({bottom})" for top, bottom in zip(tops, bottoms, strict=True))
    goal += f" - {draw.number(0.3, 3)}*(x + z)/(w + x + y + z)"
    domain = draw.pick([0, 1], [1e-6, INF], [1e-5, 1])
    return _without_verdict(case(dict.fromkeys("wxyz", domain), "maximize", goal, rows))


def spread(draw):
    """The largest over the smallest of some affine forms, in either sense."""
    forms = [linear(draw.numbers(3, 0.1, 3), "xyz", draw.pick(0, 0, 0.5)) for _ in range(4)]
    rows = [f"{form} <= high" for form in forms] + [f"{form} >= low" for form in forms]
    rows.append(f"x + y + z {draw.pick('>=', '==')} 1")
    variables = {name: [0, 2] for name in "xyz"} | {"high": [0, 30], "low": [0.01, 30]}
    sense, goal = draw.pick(
        ("minimize", "high/low"), ("maximize", "low/high"), ("minimize", f"(high - {draw.number(0, 3)})/low")
    )
    return case(variables, sense, goal, rows)


def shares(draw):
    """Functions of ratios over one total. Near misses have a second total, or parts of another degree."""
    total = linear(draw.numbers(3, 0.5, 2), "xyz", draw.pick(0, 0, 0, 0.5))
    other = draw.pick(total, total, total, f"(2*{total})", f"({total} + 0.01)")

    def quality(over=total):
        return f"{linear(draw.numbers(3, -1, 4), 'xyz', draw.pick(0, 0, 1))}/{over}"

    goal = draw.pick(
        f"(x/{total})**2 + (y/{other})**2 + (z/{total})**2",
        f"(x**2 + y**2 + {draw.number()}*z**2 + {draw.pick(0, 0, 1)})/{total}**2",
        f"{total}**2/(x**2 + 2*y**2 + z**2)",
        f"({quality()} - 1)**2 + abs({quality(other)} - 2)",
        f"sqrt(x**2 + y**2)/{total} + abs(z - {draw.number(0, 3)})/{other}",
        f"(x + 0.1)/{total}*log((x + 0.1)/{total}) + log(2/((y + 0.2)/{other}))",
        f"{quality()}*({quality(other)}) + exp(z/{total})",
    )
    goal += draw.pick("", "", f" + {linear(draw.numbers(3, -0.2, 0.3), 'xyz')}", " + 0.3*w", " + 0.1*x*y")
    rows = [
        f"{total} >= {draw.number(0.6, 3)}",
        *draw.pick(
            [],
            [f"{quality()} <= 2"],
            [f"(x/{total})**2 + (y/{total})**2 <= 0.3"],
            [f"abs({quality()} - 1) <= w"],
            ["x*y >= z**2"],
            ["x*y >= 1"],
            ["x + w >= 1.5"],
        ),
    ]
    domain = draw.pick([0, 5], [0.1, 20], [0, 1000])
    return _without_verdict(case(dict.fromkeys("xyz", domain) | {"w": [0, 2]}, draw.sense(), goal, rows))


def inverted_shapes(draw):
    """Squares of either sign over quadratics, reciprocals of ratios, and revenues as denominators."""

    def form(low, constant=0):
        return linear(draw.numbers(3, low, 3), "xyz", constant)

    revenue = " + ".join(f"{a}*({draw.number(3, 9)} - {a} + 0.2*{b})" for a, b in ("xy", "yz", "zx"))
    goal = draw.pick(
        f"{form(-3, draw.pick(0, -1))}**2/({form(-3)}**2 + x**2 + y**2 + z**2 + {draw.pick(0, 0, 1)})",
        f"{form(-3)}*({form(-3)}**2 + y**2 + {draw.pick(0, 1)})**-0.5",
        f"1/({form(0.2, 1)}/{form(0.2, 1)}) - 2/({form(0.2)}/(-{form(0.2, 2)}))",
        f"({revenue} - {form(0.2, 2)})/({revenue} + {draw.pick(0, 1)})",
    )
    rows = draw.pick([], [f"{form(0.2)} >= 3"], ["x - y <= 0.5", "x + z >= 1"])
    domain = draw.pick([0.2, 2.5], [0.5, 3])
    return _without_verdict(case(dict.fromkeys("xyz", domain), draw.sense(), goal, rows))


def products_of_ratios(draw):
    """Products of affine ratios in several spellings. Near misses have negative or extra factors."""
    constant = draw.pick(0, 0, 1)

    def product():
        a, c = (linear(draw.numbers(3, draw.pick(0.2, -1), 3), "xyz", constant) for _ in range(2))
        b, d = (linear(draw.numbers(3, 0.2, 3), "xyz", constant) for _ in range(2))
        return draw.pick(
            f"({a}/{b})*({c}/{d})",
            f"{a}/{b}*{c}/{d}",
            f"{a}*{c}/({b}*{d})",
            f"{a}*{c}/{b}/(-2*{d})",
            f"{a}**2/{b}**2",
            f"{a}*{c}/((-{b})*(-{d}))",
            f"{a}/({b}*{d})",
        )

    rows = [f"x + y + z >= {draw.number(0.5, 2)}", *draw.pick([], ["x + y <= 30"], [f"{product()} <= 1.5"])]
    domain = draw.pick([0, INF], [0, INF], [0, 4])
    return _without_verdict(
        case(dict.fromkeys("xyz", domain), draw.sense(), f"{product()} + {product()}", rows)
    )
