"""Families of binaries alone, and near misses with a continuous variable or a wider integer."""

from drafts import BINARY, case, linear, numbered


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
