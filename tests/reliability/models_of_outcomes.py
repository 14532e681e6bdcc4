"""Families for each support function of the outcome search, and near misses of their structure."""

from drafts import BINARY, INF, case, linear, numbered


def _of_unknown_status(*parts):
    return {key: value for key, value in case(*parts).items() if key not in ("status", "attained")}


def _function_of(draw, tops, bottoms):
    """A function of two sums of any sign and two positive ones."""
    (m, n), (d, e), (a, b) = tops, bottoms, draw.numbers(2, 0.2, 2)
    return draw.pick(
        f"{m}/{d}",
        f"{a}*{m}/{d} + {b}*{n}/{e}",
        f"{m}/{d} - {b}*{n}/{e}",
        f"({m}/{d})*({e}/{d})",
        f"abs({m}/{d} - {a}) + {n}/{e}",
        f"log({d}/{e}) + {a}*{m}/{e}",
        f"{m}/{d} + {a / 10}*{n}",
        f"sqrt({d}) + {a}*{n}/{e}",
    )


def block_sums(draw):
    """Sums over blocks: continuous, integer, switched off by a binary, or with a row of their own."""
    variables, rows, parts, names = {}, [], [], numbered("x", draw.pick(4, 8, 8, 9))
    for j, x in enumerate(names):
        kind = draw.pick("plain", "plain", "integer", "switch", "pair") if j < 3 else "plain"
        top, factor = draw.randint(2, 5), ""
        variables[x] = [0, top, "int"] if kind == "integer" else [draw.pick(0, 0.2), top]
        if kind == "switch":
            variables[x][0], variables[f"z{j}"] = 0, BINARY
            rows += [f"{x} <= {top}*z{j}"] * draw.chance(0.6)
            factor = f"*(0.2 + z{j})"
        elif kind == "pair":
            variables[f"y{j}"], factor = [0.5, 2], f"*y{j}"
            rows += [draw.pick(f"{x} + y{j} <= {top}", f"{x}*y{j} >= 0.7")] * draw.chance(0.6)
        sums = []
        for is_positive in (False, False, True, True):
            a, b = draw.numbers(2, 0.3, 2)
            positive = [f"exp(-{a}*{x})", f"{x}**2/({a} + {x}**2)", f"sqrt({x})", f"1/({a} + {x})", x]
            signed = [
                f"({x} - {a})*exp(-{b}*{x})",
                f"{x}*({x} - {a})*({x} - 3)/4",
                f"log({a} + {x})",
                f"-abs({x} - {a})",
            ]
            sums.append(f"{b}*{draw.choice(positive if is_positive else signed + positive)}{factor}")
        parts.append(sums)
    m, n, d, e = (f"({draw.number(0.5, 2)} + {' + '.join(column)})" for column in zip(*parts, strict=True))
    if draw.chance(0.3):
        # Near misses: a term that links two blocks, or a chain that links them all.
        links = 1 if len(names) > 4 else 3
        m = f"({m} + {' + '.join(f'0.3*x{j}*x{j + 1}' for j in range(links))})"
    spent = linear(draw.numbers(len(names), 0.5, 2), names)
    budget = f"{spent} {draw.pick('<=', '>=', '==')} {draw.number(0.8, 2) * len(names):.3}"
    rows += [budget] * draw.chance(0.5) + [f"{n}/{d} <= {draw.number(0.2, 1.5)}"] * draw.chance(0.2)
    if draw.chance(0.2):
        variables["total"] = [draw.pick(0, 0.1), draw.pick(INF, 9)]
        rows, d = [*rows, f"total == {d}"], "total"
    return _of_unknown_status(variables, draw.sense(), _function_of(draw, (m, n), (d, e)), rows)


def open_blocks(draw):
    """Blocks with open ranges whose terms die away, or with a common factor. A near miss spoils that."""
    names, has_factor = numbered("x", 8), draw.chance(0.5)
    variables, tops, bottoms = {x: [draw.pick(0.5, 1), 6 if has_factor else INF] for x in names}, [], []
    for x in names:
        a, b, c = draw.numbers(3, 0.3, 2)
        if has_factor:
            tops.append(
                draw.pick(f"{a}/({x}*t) + {b}*{x}*t", f"{a}*t*{x}**2 - {b}*sqrt({x})/t", f"({x} - {a})*t*t")
            )
        else:
            bottoms.append(draw.pick(f"exp({a} - {b}*{x})", f"{a}*{x}**-{2 + b}", f"{a}/({b} + {x})**3"))
            tops.append(f"({x} - {3 * c})*{bottoms[-1]}")
    if has_factor:
        variables["t"], goal = [0.2, 3], " + ".join([*tops, draw.pick("1/t", "1/t", "exp(-t)", "x0/(1 + t)")])
    else:
        goal = f"({' + '.join(tops)})/(1 + {' + '.join(bottoms)}){draw.pick('', '', '', ' + 0.01/(1 + x0)')}"
    return _of_unknown_status(variables, draw.sense(), goal, [])


def nests(draw):
    """Functions of two sums in each nest. A link between nests, or a pole in one, is a near miss."""
    variables, rows, parts, kind = (
        {},
        [],
        [],
        draw.pick("binary", "binary", "integer", "continuous", "curved"),
    )
    for nest in range(draw.pick(2, 3)):
        names = numbered("abc"[nest], draw.pick(4, 5))
        domain = {"binary": BINARY, "integer": [0, 2, "int"]}.get(kind, [0, 3])
        variables |= dict.fromkeys(names, domain)
        pulls = [f"exp(-{draw.number(0.3, 2)}*{x})" if kind == "curved" else x for x in names]
        gains = [f"{x}*{pull}" if kind == "curved" else x for x, pull in zip(names, pulls, strict=True)]
        size = linear(draw.numbers(len(names), 0.2, 5), pulls, draw.pick(0.3, 1, 1, 1e-3))
        gain, power = linear(draw.numbers(len(names), draw.pick(0.5, -3), 9), gains), draw.number(0.2, 3)
        top = draw.pick(
            f"{size}**{power}*({gain}/{size})", f"{gain}/{size}", f"log({size})*{gain}", f"{gain} - {size}**2"
        )
        parts.append((top, draw.pick(f"{size}**{power}", f"{size}**{power}", f"sqrt({size})", size)))
        limit = f"{linear(draw.pick([1] * len(names), draw.numbers(len(names), 0.5, 2)), names)}"
        rows += [f"{limit} {draw.pick('<=', '<=', '>=', '==')} {draw.randint(1, 3)}"] * draw.chance(0.4)
    tops, bottoms = (" + ".join(column) for column in zip(*parts, strict=True))
    tops += draw.pick("", "", "", " + a0*b0", " - 2*a1")
    rows += [
        f"{linear(draw.numbers(len(variables), 0.5, 2), variables)} <= {draw.number(4, 9)}"
    ] * draw.chance(0.3)
    goal = f"({tops})/({draw.number(0.5, 10)} + {bottoms})" + draw.pick("", "", "", f" + 0.01*({bottoms})")
    return _of_unknown_status(variables, draw.sense(), goal, rows)


def quadratic_ratios(draw):
    """One ratio of quadratics or of their roots, on planes. Rows and bounds may cut the eigenvector off."""
    names = numbered("x", draw.pick(2, 3, 3))
    rest = draw.pick("", " + 1", " + 0.01")

    def squares(count, least):
        forms = (linear(draw.numbers(len(names), -1, 1), names) for _ in range(count))
        return " + ".join(f"{draw.number(least, 2)}*{form}**2" for form in forms)

    bottom = f"{squares(2, 0.2)} + {' + '.join(f'0.2*{x}**2' for x in names)}{rest}"
    goal = draw.pick(
        f"({squares(3, -2)} + {draw.pick(0, 0.5, 'x0')})/({bottom})",
        f"{draw.pick(2, -3)}*sqrt({squares(3, 0.2)}{rest})/sqrt({bottom})",
        f"abs({linear(draw.numbers(len(names), -1, 1), names)})/sqrt({bottom})",
    )
    plane = linear(draw.numbers(len(names), 0.2, 2), names)
    rows = draw.pick([f"{plane} == 1"], [f"{plane} == 1", f"3*{plane} == 3"], [f"{plane} >= 0.5"])
    rows = draw.pick(rows, rows, [f"{plane} == 0", "x0 >= 0.1"], [f"{plane} == 0"] if rest else rows)
    variables = {x: draw.pick([-9, 9], [-9, 9], [-1, 2]) for x in names}
    return _of_unknown_status(variables, draw.sense(), goal, rows)


def quadratic_forms(draw):
    """On a sphere, in a ball or a shell, or on a cone. Bounds, shifts and other powers are near misses."""
    # Only in few variables do the other engines close what a near miss leaves open.
    is_near_miss = draw.chance(0.4)
    names = numbered("x", draw.pick(2, 3) if is_near_miss else 6)

    def form(is_positive, rest):
        weights = draw.numbers(3, 0.2, 2) if is_positive else draw.numbers(3, -2, 2)
        squares = [f"{w}*{linear(draw.numbers(len(names), -1, 1), names)}**2" for w in weights]
        return f"({' + '.join([*squares, *(f'{draw.number(0.2, 1)}*{x}**2' for x in names)])}{rest})"

    shift, slope = draw.pick("", " + 1"), draw.pick("", "", f" + {draw.number(-2, 2)}*x0", " + 0.5")
    slope += " + 0.1*x1**3" * (is_near_miss and draw.chance(0.3))
    goal = _function_of(draw, (form(False, slope), form(False, "")), (form(True, shift), form(True, shift)))
    squares = [f"{draw.pick(1, 1, 2)}*{x}**2" for x in names]
    if is_near_miss:
        squares[-1] = draw.pick(squares[-1], "0", f"-0.1*{names[-1]}**2", f"{names[-1]}**4")
    length = " + ".join(squares)
    spheres = [f"{length} == 1"], [f"{length} >= 0.5", f"{length} <= 2"], [f"{length} + (x0 - 0.3)**2 == 1"]
    rows = draw.pick(*spheres, spheres[0], *[[f"{length} <= {draw.number(0.5, 3)}"]] * 3 * bool(shift))
    extra = draw.pick(
        f"{form(False, '')} <= {draw.number(0, 1)}",
        f"x0 + x1 >= {draw.number(-0.5, 0.5)}",
        f"x0 - 2*x1 == {draw.pick(0, 0.3)}",
    )
    variables = {x: [-2, 2] for x in names}
    if is_near_miss:
        variables |= draw.pick({}, {"x0": [-0.2, 0.3]}, {"x1": [0, 2]}, {"x1": [-2, 2, "int"]})
    return _of_unknown_status(variables, draw.sense(), goal, rows + [extra] * draw.chance(0.3))


def long_products(draw):
    """Products and quotients of affine factors on a polyhedron or a ball. One factor may change its sign."""
    names = numbered("x", draw.pick(3, 4, 5))
    factors = [
        linear(draw.numbers(len(names), -0.3, 2), names, draw.number(1.6, 3)) for _ in range(draw.pick(4, 5))
    ]
    last = draw.pick("", "", "*(x0 + x1)", "*(x0 - x1 + 0.2)", "*(x0 - x1 - 2)", "*(x0 - x1)**2")
    goal = factors[0] + "".join(
        f"{draw.pick('*', '*', '/')}{f}{draw.pick('', '', '**0.5', '**2')}" for f in factors[1:]
    )
    rows = [f"{linear(draw.numbers(len(names), 0.2, 2), names)} >= {draw.number(0.2, 1)}"]
    rows += [draw.pick(f"{' + '.join(f'{x}**2' for x in names)} <= 1.5", "x0 + x1 + x2 <= 1.7")]
    goal = f"{draw.pick(1, -2, 0.01)}*{goal}{last} + {draw.pick(0, 0, -30)}"
    return _of_unknown_status({x: [0, 1] for x in names}, draw.sense(), goal, rows)
