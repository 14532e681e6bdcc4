"""Families that meet each rewriting of the search, and near misses that must not."""

from drafts import BINARY, case, linear, numbered


def convex_forms(draw):
    """Perspectives, entropies, monomials and logarithms of ratios, with either sign."""
    (a, b, c), (p, q) = draw.numbers(3, 0.3, 3), draw.numbers(2, 0.1, 0.6)
    scale = f"({draw.pick(1e-6, 0.1)} + z)"
    forms = [
        f"{scale}*log(1 + {a}*x/{scale})",
        f"((x/{scale})**2 - {b}*y/{scale} + {a}*z)*{scale}",
        f"y*exp({p}*x/y)",
        f"{a}*y*sqrt(x/y + {b})",
        f"x*log({a}*x)",
        f"x*(log(x/(x + {a}*y)) + {b}*y)",
        f"((x - {a})**2 + {b}*(y - z)**2 + {c})/(y + z)",
        "(x - y)**2/(1 + sqrt(x + z))",
        f"x**{p}*y**{q}",
        f"x**{p}*(y + z)**{q}*(x + y)**0.2",
        f"x**-{a}*y**-{b}/(1 + z)",
        f"x**{a + 1}/(y**{p}*(x + y)**{b})",
        f"log({draw.pick(0, a)} + (x + {b}*z)/(y + {c}*x))",
    ]
    goal = " + ".join(
        f"{draw.pick(-1, 1) * draw.number()}*{form}" for form in draw.sample(forms, draw.pick(1, 2))
    )
    variables = {"x": [draw.number(0.05, 0.5), 3], "y": [draw.number(0.2, 1), 4], "z": [0.2, 1]}
    rows = [f"{draw.choice(forms)} {draw.pick('<=', '>=')} {draw.number(0.5, 3)}"] * draw.chance(0.4)
    made = case(variables, draw.sense(), f"{goal} + {linear(draw.numbers(3, -5, 5), 'xyz')}", rows)
    return {key: value for key, value in made.items() if key not in ("status", "attained")}


def on_off(draw):
    """Costs of variables that binaries switch off, and functions of one binary."""
    variables, rows, parts = {}, [], []
    for x, z in ("xm", "yn"):
        top, a = draw.number(2, 6), draw.number(0.3, 2)
        variables |= {x: [0, top], z: BINARY}
        rows.append(draw.pick(f"{x} <= {top}*{z}", f"{top}*{z} - {x} >= 0", f"{x} <= {top}*{z} + 0.5"))
        cost = draw.pick(
            f"{x}**2", f"({x} - {a})**2", f"exp({a}*{x})", f"-log({a} + {x})", f"-sqrt({x})", f"1/({x} + {a})"
        )
        fee = draw.pick(z, f"{z}*{z}", f"exp({z})", f"{z}/({z} + {a})")
        parts.append(f"{draw.number()}*{cost} + {draw.number()}*{fee} - {draw.number()}*{x}")
    return case(variables, draw.pick("minimize", "minimize", "maximize"), " + ".join(parts), rows)


def either_sign(draw):
    """Denominators of both signs, whose poles do the objective no good."""
    a, b, c = draw.numbers(3, 0.5, 2)
    bottom, top = f"(x - {a}*y + {draw.number(-1, 1)})", f"({b} + {draw.pick('y', 'x', '0')})"
    goal, rows = draw.pick(
        (f"({top}/{bottom} - {c})**2 + 0.1*x", []),
        (f"abs({c}/{bottom}) + x**2 + y", []),
        (f"{top}/{bottom} + 0.3*y", [f"{bottom}**2 >= {c / 4}"]),
        (f"(x - {b})**2 + (y - {c})**2", [f"{c}/{bottom} <= {-b}"]),
        (f"{top}/(x - 2.5 + 7*n - 9*(1 - n))", []),
    )
    return case(
        {"x": [0.1, 4], "y": [0.1, 3]} | ({"n": BINARY} if "*n" in goal else {}),
        "minimize",
        goal,
        rows,
        attained=None,
    )


def groups(draw):
    """Items in groups that may or may not be interchangeable, with means and variances."""
    items, count = draw.pick((4, 2), (5, 2), (6, 2), (4, 3))
    sizes = [draw.randint(1, 9) for _ in range(items)]
    members = [numbered(letter, items) for letter in "abc"[:count]]
    least = draw.pick(1, items // count)
    rows = [" + ".join(item) + " == 1" for item in zip(*members, strict=True)]
    rows += [" + ".join(group) + f" >= {least}" for group in members]
    rows += [f"{linear(sizes, members[0])} <= {sum(sizes) * 0.8 + 3}"] * draw.chance(0.2)
    totals = [(linear(sizes, group), linear([1] * items, group)) for group in members]
    weights = [1] * count if draw.chance(0.7) else draw.numbers(count, 1, 2)
    means = [f"{weight}*{total}/{number}" for weight, (total, number) in zip(weights, totals, strict=True)]
    goal = draw.pick(
        means,
        " + ".join(f"{mean}*{total}" for mean, (total, _) in zip(means, totals, strict=True)),
        " + ".join(f"{w}*{total}**2/{number}" for w, (total, number) in zip(weights, totals, strict=True)),
        " + ".join(f"abs({mean} - 4.5)" for mean in means),
    )
    return case({name: BINARY for group in members for name in group}, draw.sense(), goal, rows)


def open_polynomials(draw):
    a, b, c = draw.numbers(3)
    goal = draw.pick(
        f"{a}*x**4 - {b}*x**2 + {c}*x", f"x**4 - {a}*x**3 - {b}*x**2", f"x**6 - {b}*x**4 + {a}*x**2"
    )
    return case(
        {"x": [draw.pick(-float("inf"), -1), float("inf")], "y": [0, 2]},
        "minimize",
        f"{goal} + (y - 1)/(y + {c})",
    )
