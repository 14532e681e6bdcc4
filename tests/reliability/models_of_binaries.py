"""Families of binaries alone, and near misses with a continuous variable or a wider integer."""

from drafts import BINARY, case, linear, numbered, rounded
from exact_search import best_vertex


def binary_ratios(draw):
    """Cuts in several spellings over counts, volumes and denominators that vanish at some points."""
    names = numbered("x", draw.randint(4, 7))
    variables = dict.fromkeys(names, BINARY) | {"x0": draw.pick(BINARY, BINARY, [0, 1], [0, 2, "int"])}
    spellings = "({0} - {1})**2", "abs({0} - {1})", "{0}*(1 - {1})", "{0}*{1}"
    cut = " + ".join(
        f"{draw.number()}*" + draw.choice(spellings).format(*draw.sample(names, 2)) for _ in names
    )
    count, volume = " + ".join(names[1:]), linear(draw.numbers(len(names)), names)
    goal = draw.pick(f"({cut})/({count})", f"({cut})/{volume} + 1/({count})", f"({cut} - 3)/sqrt({volume})")
    tenths = [draw.randint(1, 4) / 10 for _ in names]
    rows = [f"{count} >= 1", f"{linear(tenths, names)} <= {draw.pick(0.6, 0.7, 0.59999)}"]
    return case(variables, draw.sense(), goal, rows)


def _quadratic(draw, names, is_positive=False):
    """Products of pairs in several spellings. A positive one is at least 0, and 0 only at a few points."""
    squares = [f"{linear(draw.numbers(len(names), -3, 5), names)}**2" for _ in range(draw.randint(2, 3))]
    spellings = "({0} - {1})**2", "abs({0} - {1})", "{0}*(1 - {1})", "{0}*{1}", "abs({0} + 2*{1} - 1)"
    weights = draw.numbers(2 * len(names), 0.5 if is_positive else -9)
    pairs = [f"{w}*" + draw.choice(spellings).format(*draw.sample(names, 2)) for w in weights]
    return f"({' + '.join(draw.pick(squares, pairs, squares + pairs))})"


def _choice_rows(draw, names):
    """Rows that a planted point meets, some of them exactly."""
    ones = draw.sample(names, draw.randint(2, len(names) - 2))
    weights = [draw.randint(-3, 9) / 10 for _ in names]
    level = round(sum(w for w, name in zip(weights, names, strict=True) if name in ones), 1)
    rows = [
        f"{' + '.join(names)} {draw.pick('<=', '>=', '==')} {len(ones)}",
        f"{linear(weights, names)} {draw.pick('<=', '>=', '==')} {level}",
        f"{ones[0]} + {draw.choice([name for name in names if name not in ones])} == 1",
    ]
    return [row for row in rows if draw.chance(0.4)], len(ones)


def binary_quotients(draw):
    """Quadratics over counts, quadratics and roots. Some have too high a degree, or other variables."""
    names = numbered("x", draw.randint(6, 9))
    variables, (rows, planted) = dict.fromkeys(names, BINARY), _choice_rows(draw, names)
    count, size = f"({' + '.join(names)})", len(names)
    rows.append(f"{count} >= 1")
    if draw.chance(0.15):
        rows.append(f"k == {count}")
        variables["k"], count = [0, size, "int"], "k"
    elif draw.chance(0.1):
        variables[draw.choice(names)] = [0, 2, "int"]
    top, other = _quadratic(draw, names), _quadratic(draw, names)
    bottom = f"({_quadratic(draw, names, is_positive=True)} + {draw.pick(0.01, 1, 30)})"
    weights = draw.pick([draw.randint(1, 4) for _ in names], draw.numbers(size))
    volume, rest = linear(weights, names), linear([-w for w in weights], names, rounded(2 * sum(weights)))
    gain = linear(draw.numbers(size, draw.pick(-9, -2, 1)), names, draw.pick(0, 0, -3))
    goal = draw.pick(
        f"{top}/{count}",
        f"{gain}/{count} - {top}/{count}**2",
        f"{top}/{volume} + {draw.pick(top, other)}/{rest}",
        f"{top}/{bottom} + {draw.pick(0, 0, 0.1)}*{count}",
        f"{gain}/sqrt({bottom}) + {draw.pick(0, 5, names[0])}",
        f"({gain}/{count} - 1)/sqrt({bottom}/{count}**2)",
        f"sqrt({bottom})/{volume}",
        f"log({bottom}) - {draw.pick(1, 2, 3)}*log({volume})",
        f"{top}/({count} - {draw.pick(2.5, 3.001)})",
        f"{top}/sqrt({volume}) + exp(0.2*{volume})",
        f"{count}/({count} + 1)*(1 - {volume}/{bottom})",
        f"{gain}/{volume} - {linear(draw.numbers(size), names)}/{rest} + {names[0]}*{names[1]}",
    )
    known = {}
    if draw.chance(0.3):
        limit = f"{other}/{count} {draw.pick('<=', '>=')} {draw.number(-5, 9)}"
        rows.append(draw.pick(limit, limit, f"{count}**2 <= {planted**2}", f"sqrt({bottom}) <= 6"))
        known = {"status": None}
    goal = f"{draw.pick(1, 1, 1, 1e-4, 1e5)}*({goal})"
    return case(variables, draw.sense(), goal, rows, search=best_vertex, **known)


def rule_sets(draw):
    """Scores of a few rules whose conjunction or disjunction predicts a label."""
    names = numbered("x", draw.randint(6, 9))
    rows, _ = _choice_rows(draw, names)
    factors = "(1 - {})", "(1 - {})", "(1 - {})", "{}", *draw.pick([], [], ["(2 - {})"], ["(3*{} - 3)**2"])
    cases = [
        "*".join(draw.choice(factors).format(name) for name in draw.sample(names, draw.randint(1, 5)))
        for _ in range(draw.randint(8, 16))
    ]
    if draw.chance(0.5):
        cases = [f"(1 - {product})" for product in cases]
    hits, fired = f"({' + '.join(cases[::2])})", f"({' + '.join(cases)})"
    goal = draw.pick(
        f"2*{hits}/({fired} + 200.5)",
        f"{hits}/({fired} - {hits} + 100.5)",
        f"({hits} - 0.4*{fired})/({' + '.join(names)} + 1)",
        f"{hits}/sqrt({fired} + 200)",
    )
    return case(dict.fromkeys(names, BINARY), draw.sense(), goal, rows, search=best_vertex)


def _function_of(draw, argument):
    return draw.pick(
        f"{draw.number()}/({argument} + 0.5)",
        f"({argument})**3/({draw.number()} + ({argument})**2)",
        f"sqrt({argument})",
        f"log({argument} + {draw.pick(0.1, 1)})",
        f"exp({draw.pick(-0.5, 0.3, -6)}*({argument}))",
        f"abs({argument} - {draw.number(0, 4)})",
    )


def tables(draw):
    """Functions of small integers and of listed values. Some terms join two choices."""
    variables, rows = {"y": [0, draw.pick(3, 5, 30), "int"], "w": [1, 4, "int"]}, []
    arguments = ["y", "w"]
    for letter in "ab":
        names = numbered(letter, 3)
        variables |= dict.fromkeys(names, BINARY)
        rows.append(f"{' + '.join(names)} {draw.pick('== 1', '== 1', '<= 1', '<= 2', '>= 1')}")
        arguments.append(linear(draw.numbers(3), names))
    if draw.chance(0.5):
        variables["size"] = [0, 30]
        rows.append(f"size == {arguments.pop()}")
        arguments.append("size")

    def total():
        return linear(draw.numbers(4, -5, 5), [f"({_function_of(draw, argument)})" for argument in arguments])

    rows += [f"y + w + a0 + b1 <= {draw.randint(3, 7)}", f"{total()} <= {draw.number(0, 30)}"]
    goal = total() + draw.pick("", "", " + 0.3*y*w", " + a0*a1 - a2*b2", f" + {_function_of(draw, 'y + a1')}")
    return case(variables, draw.sense(), goal, rows, status=None)


def indicators(draw):
    """Limits on ratios and monotone functions that a binary switches, and some that it only shifts."""
    names, switches = numbered("p", 2), numbered("z", 3)
    variables = {name: [draw.pick(0.1, 1), draw.number(2, 9)] for name in names}
    variables, rows = variables | dict.fromkeys(switches, BINARY), []
    for switch in switches:
        top, bottom = (linear(draw.numbers(2, 0.1, 3), names, draw.pick(0, 1)) for _ in range(2))
        inner = draw.pick(f"{top}/{bottom}", f"{top}/{bottom}", top, f"(p0 - {draw.number(1, 3)})**2")
        outer = draw.pick("{}", "log({} + 0.5)", "sqrt({})", "exp(-{})", "({} + 1)**-2", "({} - 1)**2")
        level, literal = draw.number(0.1, 2), draw.pick(switch, f"(1 - {switch})", f"({switch} + 0.1)")
        row = draw.pick("{z}*({f}) <= {c}", "{f} >= {c}*{z}", "{z}*({c} - {f}) <= 0")
        rows.append(row.format(z=literal, f=outer.format(inner), c=level))
    goal = linear(draw.numbers(5, -5, 5), [*names, *switches])
    return case(variables, draw.sense(), goal, rows, status=None)
