"""Everyday families that solve one model several times, and compare the answers."""

from drafts import linear, rounded
from scripts import require

#: The Params {p} and {q} of a template take these values, so only {p} may be zero.
_P_VALUES, _Q_VALUES = (0, 0, 0.5, 1, 1.5, 2, 3), (0.5, 1, 2, 3)
#: Two answers agree within this share of 1 + |value|, which covers the tolerance of the rows.
_AGREEMENT = 1e-5

_ROWS = (
    "{x} <= {p}*{y}",
    "{p}*{y} >= {x}",
    "{p}*m.on >= {x}",
    "{x} <= {q}*m.on",
    "{x} + m.n <= {p}*{y} + {q}",
    "{p}*{x} + {y} >= {q}",
    "{q} <= {x} + {p}*{y}",
    "{p} + {q} >= {x} + {y}",
    "{x} - {p} <= {y}/{q}",
    "({p}, {x} + {y}, {p} + 4)",
    "inequality(-{q}, {x} - {p}*{y}, {q})",
    "{x} == {p}*{y}",
    "{p}*{x} + {y} == {q}",
    "({x} + m.n, {q})",
    "{x}*{y} >= {p}",
    "{x}**{q} <= {y} + {p}",
    "({x} + {p})/({y} + {q}) <= 1.5",
    "{x} <= {p}*{y}**2",
    "{x} >= Expr_if({p} >= 1, {q}, 0)",
    "{x} >= Expr_if(m.n >= {p}, 0, {q})",
    "m.e <= {q} + 3",
    "{x} <= {p}*m.e",
    "shared <= {q} + 4",
    "shared >= {p}",
    "sum({p}*w for w in m.w.values()) >= {x}",
    "{x} <= sum(m.c[j]*m.w[j] for j in m.w)",
    "sum(m.w.values()) + {p}*{x} <= {q}",
)
_TERMS = (
    "{p}*{x}",
    "{x}",
    "{p}*m.on",
    "m.n/{q}",
    "({x} + {p})/({y} + {q})",
    "{x}/({p}*{y} + 1)",
    "({x} + 1)**{p}/4",
    "{q}**{x}/9",
    "({x} - {p})**2",
    "abs({x} - {q})",
    "log({p}*{x} + {q})",
    "Expr_if({x} >= {p}, {x}, 5)",
    "Expr_if({x} <= {p}*{y} + 0.25, {q}, {p})",
    "Expr_if(inequality({p}, m.n, 3), {p}*{x}, {q})",
    "floor(m.n/2 + {p})",
    "ceil({p}*m.n)",
    "m.e",
    "shared",
    "sum(m.c[j]*m.w[j] for j in m.w)",
)
_DEFINITIONS = ("{p}*{x} + {y}", "{x}/({y} + {q})", "{x} + {p}", "{q}*{x}", "{p}")
_CHANGES = (
    "{x}.fix({bit})",
    "m.n.fix({bit})",
    "m.on.fix({bit})",
    "{x}.unfix()",
    "m.unfix_all_vars()",
    "{x}.setub({q} + 1)",
    "{x}.setlb({p}/3)",
    "{x}.bounds = (0, 4)",
    "{x}.domain = Integers",
    "{x}.domain = Reals",
    "m.on.domain = UnitInterval",
    "m.on.domain = Binary",
    "m.goal.sense = -m.goal.sense",
    "m.e += {p}*{x}",
    "m.e.expr += {x}",
    "shared += {p}*{x}",
    "shared += {x}; m.goal.expr += shared",
    "m.goal.expr += {p}*{x}",
)


class Editor:
    """Gives most positions a Param of their own, since a change that is noticed elsewhere hides a miss."""

    def __init__(self, draw, script):
        self._draw, self._script, self._choices = draw, script, {}

    def _param(self, letter, choices):
        earlier = [name for name in self._choices if name.startswith(f"m.{letter}")]
        if earlier and self._draw.chance(0.1):
            return self._draw.choice(earlier)
        name = f"m.{letter}{len(self._choices)}"
        self._choices[name] = choices
        self._script.run(f"{name} = Param(mutable=True, initialize={self._draw.choice(choices)})")
        return name

    def filled(self, *templates):
        template, (x, y) = self._draw.choice(templates), self._draw.sample(["m.x", "m.y", "m.z"], 2)
        params = {
            letter: self._param(letter, choices)
            for letter, choices in (("p", _P_VALUES), ("q", _Q_VALUES))
            if f"{{{letter}}}" in template
        }
        return template.format(x=x, y=y, bit=self._draw.pick(0, 1), **params)

    def goal(self):
        """The distance from a random point makes every variable matter, so that most rows bind."""
        x, y, z = (self._draw.pick(-1, 5, 5) for _ in range(3))
        terms = [f"{self._draw.pick('+', '-')} {self.filled(*_TERMS)}" for _ in range(self._draw.pick(1, 2))]
        return f"(abs(m.x - {x}) + abs(m.y - {y})/2 + abs(m.z - {z})/3 + m.on/4) {' '.join(terms)}"

    def edit(self):
        draw, row = self._draw, f"m.rows[{self._draw.randint(1, len(self._script.model.rows))}]"
        if draw.chance(0.6):
            name = draw.choice(list(self._choices))
            others = [value for value in self._choices[name] if value != self._script.evaluate(name).value]
            return f"{name} = {draw.choice(others)}"
        if draw.chance(0.6):
            return self.filled(*_CHANGES)
        return draw.pick(
            lambda: f"{row}.deactivate()",
            lambda: "m.rows.activate()",
            lambda: f"m.c[{draw.randrange(22)}] = {draw.pick(0, -9, 9)}",
            lambda: f"{row}.set_value({self.filled(*_ROWS)})",
            lambda: f"m.rows.add({self.filled(*_ROWS)})",
            lambda: f"m.goal.set_value({self.goal()})",
            lambda: f"m.e.set_value({self.filled(*_DEFINITIONS)})",
        )()


def edits(draw, script):
    """After each edit, the solver that saw the earlier models must agree with a new one."""
    editor = Editor(draw, script)
    script.run(
        "m.c = Param(range(22), mutable=True, initialize=lambda m, j: j % 3)",
        "m.x, m.y = Var(bounds=(0, 4)), Var(bounds=(0, 2))",
        editor.filled("m.z = Var(bounds=(0, 3))", "m.z = Var(bounds=(0, {q} + 1))"),
        "m.n, m.on = Var(domain=Integers, bounds=(0, 3)), Var(domain=Binary)",
        "m.w = Var(range(22), bounds=(0, 0.1))",
        f"m.e = Expression(expr={editor.filled(*_DEFINITIONS)})",
        editor.filled("shared = {x} + {y}", "shared = {x} + {p}*{y}"),
        "m.rows = ConstraintList()",
        *(f"m.rows.add({editor.filled(*_ROWS)})" for _ in range(draw.randint(1, 3))),
        f"m.goal = Objective(expr={editor.goal()})",
    )
    script.solve()
    for _ in range(5):
        for _ in range(draw.pick(1, 1, 1, 2)):
            script.run(editor.edit())
        # A fixed value outside the bounds has no agreed meaning.
        for var in (script.model.x, script.model.y, script.model.z):
            if var.fixed and var.value < var.lb:
                script.run(f"m.{var.name}.unfix()")
        fresh, reused = script.solve(fresh=True), script.solve()
        for claim, witness in ((reused, fresh), (fresh, reused)):
            if witness.value is not None:
                script.check_bound(claim, witness.value, _AGREEMENT)


def fixed_optimum(draw, script):
    """Fixing variables where the solver left them changes neither the verdict nor the value."""
    names = [f"m.x{j}" for j in range(draw.randint(2, 4))]
    unit = draw.pick(1, 1, draw.power_of_ten(-3, 6))
    # The first two variables are continuous, so that an equality with rounded data has a solution.
    units = [1 if j > 1 and draw.chance(0.4) else unit for j in range(len(names))]
    for j, (name, size) in enumerate(zip(names, units, strict=True)):
        whole = j > 1 and size == 1 and draw.chance(0.7)
        start = draw.randint(2, 6) if whole else rounded(draw.number(2, 6) * size)
        domain = "Integers" if whole else "Reals"
        script.run(f"{name} = Var(bounds=(0, {10 * size!r}), domain={domain}, initialize={start!r})")

    def affine(scale=1, constant=0):
        slopes = [rounded(draw.pick(draw.randint(1, 9), draw.number()) * scale / size) for size in units]
        return linear(slopes, names, constant)

    script.run("m.rows = ConstraintList()")
    for relation in [draw.pick(">=", "==", "=="), *draw.choices([">=", ">=", "<="], k=draw.randint(0, 2))]:
        scale = draw.pick(1, draw.power_of_ten(-3, 6))
        body = draw.pick(
            affine(scale),
            affine(scale, rounded(draw.number() * scale)),
            "m.x0*m.x1" if unit <= 1e3 else f"m.x0*m.x1/{unit!r}",
            f"(m.x0/{unit!r})**2 + {affine()}",
            f"sqrt(m.x1/{unit!r} + 1) + {affine()}",
            f"{affine(scale)}/{affine(1, draw.number())}",
        )
        side = script.evaluate(f"value({body})") * {">=": 0.9, "==": 1, "<=": 1.1}[relation]
        script.run(f"m.rows.add({body} {relation} {rounded(side, 5)!r})")
    scale = draw.pick(1, draw.power_of_ten(-3, 6))
    goal = f"{affine(scale, scale)}/{affine(1, draw.number())} + {affine(scale * draw.pick(0.01, 0.1))}"
    script.run(f"m.goal = Objective(expr={goal}, sense={draw.pick('minimize', draw.sense())})")

    first = script.solve()
    require(first.status != "infeasible", "the model is feasible near its initial point")
    if first.status != "optimal":
        return
    optimum = {name: float(script.evaluate(name).value) for name in names}
    for subset in (draw.sample(names, draw.randint(1, len(names) - 1)), names):
        script.run(*(f"{name}.fix({optimum[name]!r})" for name in subset))
        again = script.solve(fresh=draw.chance(0.5))
        script.check_bound(again, first.value, _AGREEMENT)
        if again.value is not None:
            script.check_bound(first, again.value, _AGREEMENT)
