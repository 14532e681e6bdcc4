"""Everyday families whose decimal data tie exactly, though their floats miss by a rounding error."""

import functools
import itertools
import math
import operator
import re
from fractions import Fraction
from types import SimpleNamespace

import pyomo.environ as pyo
from scripts import require, rows_hold

_DECIMAL = re.compile(r"(?<![\w.])\d+(\.\d+)?(e-?\d+)?")


def _typed(number):
    """A decimal fraction as text."""
    return str(int(number)) if number == int(number) else repr(float(number))


def _tenths(draw, low, high):
    return Fraction(draw.randint(10 * low, 10 * high), 10)


class Data:
    """Hands decimal numbers to a model in each way that users do, and evaluates text in fractions."""

    def __init__(self, draw, script, ways=("constant", "param", "fixed", "pinned")):
        self._draw, self._script, self._values = draw, script, {}
        self._ways = ways if draw.chance(0.5) else [draw.choice(ways)]
        script.run("m.rows = ConstraintList()")

    def number(self, value):
        way, name, text = self._draw.choice(self._ways), f"d{len(self._values)}", _typed(value)
        if way == "constant":
            return text
        self._values[name] = value
        if way == "param":
            self._script.run(f"m.{name} = Param(mutable=True, initialize={text})")
        elif way == "fixed":
            self._script.run(f"m.{name} = Var(); m.{name}.fix({text})")
        else:
            factor, shift = self._draw.pick((1, 0), (1, 0), (3, 0), (1, Fraction(7, 10)))
            row = f"{factor}*m.{name} + {_typed(shift)} == {_typed(factor * value + shift)}"
            self._script.run(f"m.{name} = Var(bounds=(0, {self._draw.pick(None, 1000)})); m.rows.add({row})")
        return f"m.{name}"

    def summands(self, size=5):
        """The text of a sum of data, and its value. Sums that floats get wrong are preferred."""
        for _ in range(6):
            values = [_tenths(self._draw, 0, size) for _ in range(self._draw.randint(1, 3))]
            if functools.reduce(operator.add, map(float, values)) != float(sum(values)):
                break
        return " + ".join(map(self.number, values)), sum(values)

    def exact(self, text):
        """The text as a function of the free variables."""
        code = compile(_DECIMAL.sub(r"Fraction('\g<0>')", text), "text", "eval")
        return lambda **point: eval(
            code, {"Fraction": Fraction, "m": SimpleNamespace(**self._values, **point)}
        )


def _near_miss(draw, share):
    return draw.pick(Fraction(1, 10_000), Fraction(1, 1000), Fraction(1, 10)) if draw.chance(share) else 0


def tight_rows(draw, script):
    """Rows are tight at one point, often on a bound of x, and the objective is monotone in x.

    Each row is affine in x, or else rises with x and crosses its side at a known place. So for each value of
    the integers, the best x is a bound, such a place, or the root of an affine row.
    """
    data = Data(draw, script)
    lower = draw.pick(0, 0, _tenths(draw, 0, 3))
    upper = lower + _tenths(draw, 1, 5)
    tie = {"x": draw.pick(lower, lower, lower, upper, lower + Fraction(3, 10)), "n": draw.randint(0, 3)}
    tie["w"] = draw.pick(0, 0, 1)
    script.run(
        f"m.x = Var(bounds=({_typed(lower)}, {_typed(upper)}))",
        "m.n, m.w = Var(domain=Integers, bounds=(0, 3)), Var(domain=Binary)",
    )
    rows, places = [], {lower, upper}
    for _ in range(draw.pick(1, 1, 2, 3)):
        a, b = (_typed(_tenths(draw, 0, 3) + Fraction(1, 10)) for _ in range(2))
        relation = draw.pick("<=", ">=", "==", *4 * [">=" if tie["x"] == upper else "<="])
        miss = _near_miss(draw, 0.15) * (1 if relation == ">=" else -1)
        if draw.chance(0.25):
            # The miss moves the place, so that it stays a decimal. Each slope is at least 1.
            part = draw.pick("(m.x + 1)**2", f"m.x*(m.x + 2 + {a})", "m.x**3 + m.x")
            place = tie["x"] + miss
            places.add(place)
            level = data.exact(part)(x=place)
        else:
            part = draw.pick(
                *4 * ["m.x"],
                f"(1 + {a})*m.x",
                f"m.x + {a}*m.n",
                f"m.x - {a}*m.w",
                f"{a}*m.n + {b}*m.w",
                f"{a}*m.n**2",
                f"m.x*(m.n + 1) + {a}*m.w",
                f"(m.x + {a})/(3*m.w + 2)",
                f"{data.number(_tenths(draw, 1, 3))}*m.x",
                f"m.x - m.x + {a}",
            )
            level = data.exact(part)(**{name: Fraction(x) for name, x in tie.items()}) + miss
        summands, total = data.summands(draw.pick(1, 5, 50))
        side = data.number(level + total) if 0 <= level + total <= 1000 else _typed(level + total)
        left, right = draw.pick(
            *2 * [(f"{part} + {summands}", side)],
            (f"{summands} + {part}", side),
            (part, f"{side} - ({summands})"),
        )
        script.run(f"m.rows.add({left} {relation} {right})")
        rows.append((data.exact(f"{left} - ({right})"), relation))
    a, b = (draw.pick(1, -1) * draw.number(0.1, 2) for _ in range(2))
    goal = f"{draw.pick('m.x', '(m.n + 1)/(m.x + 2)', '(m.x + 1)/(m.w + 2)', 'm.x**2')} + {a}*m.n + {b}*m.w"
    script.run(f"m.goal = Objective(expr={goal}, sense={draw.sense()})")

    values, objective = [], data.exact(goal)
    for n, w in itertools.product(range(4), range(2)):
        ends = [(excess(x=0, n=n, w=w), excess(x=1, n=n, w=w)) for excess, _ in rows]
        for x in places | {Fraction(start) / (start - end) for start, end in ends if start != end}:
            excesses = [(excess(x=x, n=n, w=w), relation) for excess, relation in rows]
            if lower <= x <= upper and all(e == 0 or r == ("<=" if e < 0 else ">=") for e, r in excesses):
                values.append(objective(x=x, n=n, w=w))
    script.check_enumeration(script.solve(), values)


def _disjunct_row(draw, data, fixed):
    """The text of a row, its variable, and the interval to which it confines that variable."""
    name, relation = draw.pick("x", "y"), draw.pick("<=", "<=", ">=", ">=", "==")
    place = fixed.get(name, draw.pick(0, _tenths(draw, 0, 3), draw.randint(1, 3)))
    place += _near_miss(draw, 0.15) * (1 if relation == ">=" else -1)
    interval = (-math.inf if relation == "<=" else place, math.inf if relation == ">=" else place)
    part = draw.pick(*4 * ["{}"], "3*{}", "1.1*{}", "({} + 1)**2").format(f"m.{name}")
    level = data.exact(part)(**{name: place})
    if draw.chance(0.6):
        summands, total = data.summands()
        part, level = f"{part} + {summands}", level + total
    return f"{part} {relation} {_typed(level)}", name, interval


#: Logical constraints on three Booleans, and what they mean.
_LOGIC = {
    "exactly(1, {}, {}, {})": lambda *truths: sum(truths) == 1,
    "exactly(2, {}, {}, {})": lambda *truths: sum(truths) == 2,
    "atleast(2, {}, {}, {})": lambda *truths: sum(truths) >= 2,
    "atmost(1, {}, {}, {})": lambda *truths: sum(truths) <= 1,
    "xor({}, {})": lambda a, b, _: a != b,
    "{}.implies({})": lambda a, b, _: b or not a,
    "{}.equivalent_to({})": lambda a, b, _: a == b,
    "lor(~{}, land({}, {}))": lambda a, b, c: not a or (b and c),
}


def tight_disjuncts(draw, script):
    """Each row of a disjunct confines one variable, so each choice leaves a box whose best is a corner."""
    data = Data(draw, script, ways=("constant", "param", "fixed"))
    upper = draw.pick(4, 10, 100, 10 ** draw.randint(3, 9))
    fixed = {"x": _tenths(draw, 0, 3)} if draw.chance(0.5) else {}
    script.run(
        f"m.x, m.y = Var(bounds=(0, {upper})), Var(bounds=(0, {upper}))",
        *(f"m.{name}.fix({_typed(value)})" for name, value in fixed.items()),
        "m.Y, m.b = BooleanVar([0, 1]), Var([0, 1], domain=Binary)",
        "for j in m.Y: m.Y[j].associate_binary_var(m.b[j])",
    )
    binaries = {"m.Y[0]": "m.b[0]", "m.Y[1]": "m.b[1]"}
    confined, conditions = {}, []

    def disjunction(block, label):
        members = [f"{block}.{label}{j}" for j in range(2)]
        flags = [f"{member}.indicator_var" for member in members]
        for member, flag in zip(members, flags, strict=True):
            rows = [_disjunct_row(draw, data, fixed) for _ in range(draw.pick(1, 1, 2))]
            script.run(f"{member} = Disjunct(); {member}.rows = ConstraintList()")
            script.run(*(f"{member}.rows.add({row[0]})" for row in rows))
            binaries[flag], confined[flag] = f"{member}.binary_indicator_var", [row[1:] for row in rows]
        script.run(f"{block}.{label} = Disjunction(expr=[{', '.join(members)}])")
        parent = f"{block}.indicator_var"
        conditions.append(lambda truth: sum(truth[flag] for flag in flags) == truth.get(parent, True))

    disjunction("m", "first")
    if draw.chance(0.5):
        disjunction("m.first0", "inner")
    if draw.chance(0.3):
        disjunction("m", "second")
    script.run("m.logic = LogicalConstraintList()")
    for text in draw.sample(list(_LOGIC), draw.pick(0, 1, 1, 2)):
        flags = draw.sample(["m.Y[0]", "m.Y[1]", draw.choice(list(confined))], 3)
        script.run(f"m.logic.add({text.format(*flags)})")
        conditions.append(lambda truth, text=text, flags=flags: _LOGIC[text](*map(truth.get, flags)))
    costs = {flag: draw.pick(1, -1) * draw.number(0.1, 3) for flag in binaries}
    shape = draw.pick("m.x + 2*m.y", "m.y + 1/(m.x + 1)", "1/(m.y + 1) + m.x", "m.y/(m.x + 1)")
    goal = " + ".join([shape, *(f"{cost}*{binaries[flag]}" for flag, cost in costs.items())])
    script.run(f"m.goal = Objective(expr={goal})")

    settled = {flag: draw.chance(0.5) for flag in binaries if draw.chance(0.1 if flag in confined else 0.4)}
    if draw.chance(0.25):
        script.run("m.first0.deactivate()")
        settled = {flag: truth for flag, truth in settled.items() if not flag.startswith("m.first")}
        conditions.append(lambda truth: not truth["m.first0.indicator_var"])
    for flag, truth in settled.items():
        script.run(draw.pick(*2 * [f"{flag}.fix({truth})"], f"{binaries[flag]}.fix({int(truth)})"))
    conditions.append(lambda truth: settled.items() <= truth.items())

    values, objective = [], data.exact(shape)
    for choice in itertools.product([False, True], repeat=len(binaries)):
        truth = dict(zip(binaries, choice, strict=True))
        if all(holds(truth) for holds in conditions):
            box = {name: (fixed.get(name, 0), fixed.get(name, upper)) for name in "xy"}
            for name, (low, high) in (row for flag in confined if truth[flag] for row in confined[flag]):
                box[name] = max(low, box[name][0]), min(high, box[name][1])
            if all(low <= high for low, high in box.values()):
                cost = sum(costs[flag] for flag in costs if truth[flag])
                values += [cost + objective(x=x, y=y) for x, y in itertools.product(*box.values())]
    report = script.solve()
    script.check_enumeration(report, values)
    if report.value is not None:
        truth = {flag: script.evaluate(binary).value == 1 for flag, binary in binaries.items()}
        require(all(holds(truth) for holds in conditions), "the loaded binaries break the logic")
        for flag, chosen in truth.items():
            # A Boolean that no logical constraint uses may be left without a value.
            loaded = script.evaluate(flag).value
            unused = loaded is None and flag not in confined
            require(unused or loaded == chosen, f"{flag} is {loaded}, unlike its binary")


def _jump(draw, data, ties):
    """A step function whose argument is at a jump, in decimal arithmetic, where the variables are `ties`."""
    name = draw.choice(list(ties))
    part = draw.pick(*3 * [f"m.{name}"], f"{draw.pick(3, 0.1, 0.7, 1.1)}*m.{name}", "m.x + m.n")
    level = data.exact(part)(**ties)
    if draw.chance(0.3):
        summands, total = data.summands()
        condition = f"{part} + {summands} {draw.pick('<=', '>=', '<', '>')} {_typed(level + total)}"
        return f"Expr_if({condition}, {draw.randint(0, 4)}, {draw.pick(-1, 5, f'm.{name}')})"
    # Quotients that change when the division is multiplied out are preferred.
    for _ in range(6):
        divisor = Fraction(draw.pick("3", "5", "6", "7", "10", "49", "0.1", "0.2", "0.3", "0.7"))
        shift = -level % divisor + draw.pick(0, 0, 1, 2) * divisor
        reciprocal = 1 / float(divisor)
        if level * reciprocal + shift * reciprocal != (float(level) + shift) / divisor:
            break
    numerator = f"({part} + {data.number(shift)})" if shift else f"({part})"
    return f"{draw.pick('floor', 'ceil')}({numerator}/{data.number(divisor)})"


def tied_jumps(draw, script):
    """The truth at a point is Pyomo's value there. Every integer point and each tenth of x is tried."""
    data, model = Data(draw, script, ways=("constant", "constant", "param", "fixed")), script.model
    lower = draw.pick(0, 1, _tenths(draw, 0, 2))
    upper, most = lower + draw.pick(1, 5, _tenths(draw, 1, 3)), draw.randint(2, 7)
    ties = {"x": draw.pick(lower, upper), "n": draw.pick(0, most, draw.randint(0, most))}
    script.run(
        f"m.x = Var(bounds=({_typed(lower)}, {_typed(upper)}))",
        f"m.n = Var(domain=Integers, bounds=(0, {most}))",
    )
    axes = {
        "x": [tenths / 10 for tenths in range(int(10 * lower), int(10 * upper) + 1)],
        "n": range(most + 1),
    }
    for name, tie in ties.items():
        if draw.chance(0.2):
            script.run(f"m.{name}.fix({_typed(tie)})")
            axes[name] = [model.component(name).value]
    a, b = (draw.pick(1, -1) * draw.number(0.01, 0.5) for _ in range(2))
    goal, place = f"{a}*m.x + {b}*m.n", draw.pick("goal", "goal", "row", "both")
    if place != "row":
        goal += f" + {_jump(draw, data, ties)}{draw.pick('', '', '/(m.n + 1)')}"
    if place != "goal":
        jump = _jump(draw, data, ties)
        for name, tie in ties.items():
            model.component(name).set_value(float(tie))
        level = round(script.evaluate(f"value({jump})")) + draw.pick(0, 0, 0, 1, -1)
        script.run(f"m.rows.add({draw.pick('', '', 'm.n + ')}{jump} {draw.pick('<=', '>=')} {level})")
    script.run(f"m.goal = Objective(expr={goal}, sense={draw.sense()})")

    values = []
    for model.x.value, model.n.value in itertools.product(*axes.values()):
        if rows_hold(model, tolerance=0):
            values.append(pyo.value(model.goal))
    # The solver must not start from a sample, which the lines of the script would not reproduce.
    for var in (model.x, model.n):
        if not var.fixed:
            var.set_value(None)
    script.check_samples(script.solve(), values)
