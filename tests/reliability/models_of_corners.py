"""Everyday families whose ratios change fastest where their variables vanish together."""

from drafts import case, linear, numbered


def corners(draw):
    """Ratios that are free of scale and 0/0 at the origin, beside an ordinary ratio."""
    names = numbered("x", draw.pick(2, 2, 2, 3))
    variables = {name: [0, draw.pick(1, 2, 5)] for name in names}

    def signed():
        return [round(draw.uniform(-3, 3), 1) or 1.0 for _ in names]

    ratios = [
        f"{linear(signed(), names)}/{linear(draw.numbers(len(names), 0.3, 3), names)}"
        for _ in range(draw.pick(2, 2, 3))
    ]
    slopes = signed()
    least = sum(min(0, slope) * variables[name][1] for slope, name in zip(slopes, names, strict=True))
    denominator = linear(slopes, names, round(draw.number(1, 3) - least, 2))
    ratios.append(f"{linear(signed(), names, round(draw.uniform(-1, 1), 2))}/{denominator}")
    return case(variables, draw.sense(), " + ".join(ratios), attained=None, logarithmic=True)


def guarded(draw):
    """A wide range over a denominator that only a small constant keeps from zero."""
    # Half of the models are at the hard end, where the range is about 1e16 times the guard.
    width, guard = draw.pick(((3, 9), (-9, -3)), ((7, 9), (-9, -8)))
    variables = {"u": [0, draw.magnitude(*width)], "v": [draw.pick(0, 0, 0.001, 1), draw.magnitude(0.3, 3)]}
    goal = f"u/(v + {draw.magnitude(-1, 3)}) + v/(u + {draw.magnitude(*guard)})"
    return case(variables, draw.pick("maximize", draw.sense()), goal, logarithmic=True)
