"""Small random models of every supported class, as text that NumPy, Pyomo and SCIP can all evaluate.

A model has the shape of the known cases: `vars`, `constraints`, and `minimize` or `maximize`.
`CLASSES` have numbers of ordinary size. `HARSH` are the families that test the limits of floating point.
"""

import models_of_binaries
import models_of_corners
import models_of_disguise
import models_of_edits
import models_of_equations
import models_of_form
import models_of_limits
import models_of_outcomes
import models_of_scale
import models_of_structure
import models_of_ties
import numpy as np
from drafts import INF, NUMPY, Draw


class Writer:
    """Writes random pieces of a model over a box that holds a known feasible point."""

    def __init__(self, seed, integers=0.0, size=None, signed=None, widths=(1, 2, 3, 5)):
        self.rng = rng = np.random.default_rng(seed)
        self.size = size or int(rng.integers(2, 5))
        self.names = [f"x{j}" for j in range(self.size)]
        self.integer = rng.random(self.size) < integers
        signed = rng.random() < 0.3 if signed is None else signed
        self.lower = -rng.integers(0, 3, self.size) * float(signed) + 0.0
        self.upper = self.lower + rng.choice(widths, self.size)
        inside = rng.uniform(self.lower, self.upper)
        self.inside = np.where(self.integer, np.round(inside), inside)
        self.vars = {
            name: [float(lower), float(upper), *(["int"] if integer else [])]
            for name, lower, upper, integer in zip(
                self.names, self.lower, self.upper, self.integer, strict=True
            )
        }
        self.constraints = []

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def number(self, low, high):
        # Whole numbers make ties and degenerate vertices.
        value = self.rng.uniform(low, high)
        return (
            float(round(value))
            if self.rng.random() < 0.3 and low <= round(value) <= high
            else round(value, 2)
        )

    def slopes(self, low=-3, high=3):
        slopes = np.array([self.number(low, high) * (self.rng.random() < 0.8) for _ in self.names])
        if not slopes.any():
            slopes[self.rng.integers(self.size)] = high
        return slopes

    def text(self, slopes, constant=0.0):
        parts = [f"{float(a)!r}*{name}" for a, name in zip(slopes, self.names, strict=True) if a]
        return f"({' + '.join([*parts, repr(float(constant))])})"

    def affine(self, low=-3, high=3):
        return self.text(self.slopes(low, high), self.number(low, high))

    def positive(self):
        slopes = self.slopes()
        least = np.minimum(slopes * self.lower, slopes * self.upper).sum()
        return self.text(slopes, round(self.number(0.2, 3) - least, 2))

    def denominator(self):
        return self.positive() if self.rng.random() < 0.8 else f"(-{self.positive()})"

    def ratio(self):
        return f"{self.affine()}/{self.denominator()}"

    def convex(self):
        return self.pick(
            f"({self.affine()}**2 + {self.affine()}**2 + {self.number(0, 2)})",
            f"sqrt({self.affine()}**2 + {self.affine()}**2 + {self.number(0.1, 2)})",
            f"exp({self.affine(-0.5, 0.5)})",
            f"({self.positive()}**{self.pick(1.5, 3, -0.5)})",
            self.deviation(),
        )

    def concave(self):
        slopes = self.slopes(-1, 1)
        reach = np.abs(slopes) @ np.maximum(-self.lower, self.upper)
        return self.pick(
            f"sqrt({self.positive()})",
            f"log(1 + {self.positive()})",
            f"({round(reach**2 + 1, 2)} - {self.text(slopes)}**2)",
            self.positive(),
        )

    def deviation(self):
        return f"({self.number(0.5, 2)}*abs({self.affine()}) + abs({self.affine()}))"

    def quadratic(self):
        pairs = [(a, b) for i, a in enumerate(self.names) for b in self.names[i:] if self.rng.random() < 0.6]
        return f"({' + '.join([*(f'{self.number(-2, 2)}*{a}*{b}' for a, b in pairs), self.affine()])})"

    def at_inside(self, text):
        return float(eval(text, {**NUMPY, **dict(zip(self.names, self.inside, strict=True))}))

    def limit(self, text, sense=None):
        """Add a row that the known point satisfies."""
        sense = sense or self.pick("<=", ">=")
        level = self.at_inside(text) + (1 if sense == "<=" else -1) * self.rng.uniform(0.02, 1)
        self.constraints.append(f"{text} {sense} {round(level, 2)}")

    def linear_rows(self):
        for _ in range(self.rng.integers(0, 4)):
            self.limit(self.text(self.slopes()))
        if self.rng.random() < 0.15 and not self.integer.any():
            row = self.text(self.slopes())
            self.constraints.append(f"{row} == {self.at_inside(row)!r}")

    def total(self, part, most=3, least=1):
        return " + ".join(
            f"{self.pick(1, 1, 2, 0.5)}*{part()}" for _ in range(self.rng.integers(least, most + 1))
        )

    def model(self, goal, sense=None):
        self.linear_rows()
        return {
            "vars": self.vars,
            "constraints": self.constraints,
            sense or self.pick("minimize", "maximize"): goal,
        }


def affine_ratios(seed):
    w = Writer(seed)
    return w.model(w.total(w.ratio, 4) + w.pick("", "", f" + 0.2*{w.affine()}"))


def convex_over_concave(seed):
    w = Writer(seed)
    if w.rng.random() < 0.5:
        w.limit(w.convex(), "<=")
    if w.rng.random() < 0.6:
        return w.model(w.total(lambda: f"{w.convex()}/{w.concave()}", 2), "minimize")
    return w.model(w.total(lambda: f"{w.concave()}/(0.5 + {w.convex()})", 2), "maximize")


def products(seed):
    w = Writer(seed)
    return w.model(w.total(lambda: f"{w.pick(w.affine, w.positive, w.convex)()}*{w.positive()}", 2))


def absolute(seed):
    w = Writer(seed)
    return w.model(w.total(lambda: f"{w.deviation()}/(0.5 + {w.deviation()})", 2))


def quadratic(seed):
    w = Writer(seed, size=2 + seed % 2)
    return w.model(w.total(lambda: f"{w.quadratic()}/{w.pick(w.positive(), f'(1 + {w.affine()}**2)')}", 2))


def nested(seed):
    w = Writer(seed, size=2 + seed % 2)

    def part():
        return w.pick(
            f"log(1 + {w.positive()}/{w.positive()})/{w.positive()}",
            f"abs({w.ratio()} - {w.number(-1, 1)})",
            f"({w.ratio()} - {w.number(-1, 1)})**2",
            f"{w.affine()}/sqrt({w.affine()}**2 + {w.affine()}**2 + 0.3)",
            f"{w.affine()}**3/{w.positive()}",
            f"({w.ratio()})*({w.ratio()})",
        )

    return w.model(w.total(part, 2))


def separable(seed):
    w = Writer(seed, signed=False)
    shapes = (
        "log(1 + {a}*{x})/({b}*{x} + 0.4)",
        "{x}**2/({b} + {x})",
        "sqrt({x})*exp(-{b}*{x})",
        "({x} - {b})**3/({a} + {x}**2)",
    )
    return w.model(
        " + ".join(w.pick(*shapes).format(x=x, a=w.number(1, 20), b=w.number(0.3, 2)) for x in w.names)
    )


def integer(seed):
    w = Writer(seed, integers=1.0 if seed % 2 else 0.5, size=3 + seed % 3)
    return w.model(w.total(w.pick(w.ratio, w.ratio, lambda: f"{w.convex()}/{w.positive()}")))


def logit(seed):
    w = Writer(seed, integers=1.0, size=6 + seed % 5, signed=False, widths=(1,))
    prices = w.rng.uniform(0.2, 1, w.size).round(2) if seed % 2 else np.ones(w.size)
    if seed % 4 != 1:
        w.constraints.append(f"{w.text(np.ones(w.size))} {w.pick('<=', '==')} {w.inside.sum()}")

    def share():
        appeal = np.exp(w.rng.normal(0, w.pick(1, 1, 6), w.size))
        return f"{w.text(prices * appeal)}/{w.text(appeal, w.pick(1, 1, 1, 0))}"

    return {
        "vars": w.vars,
        "constraints": w.constraints,
        w.pick("maximize", "maximize", "minimize"): w.total(share, 5),
    }


def ratio_rows(seed):
    w = Writer(seed, integers=0.15)
    for _ in range(w.rng.integers(1, 3)):
        w.limit(w.total(w.ratio, 2))
    if w.rng.random() < 0.15:
        w.constraints.append(f"{w.ratio()} <= {w.number(-3, 0)}")
    return w.model(w.pick(w.affine(), w.total(w.ratio, 2)))


def worst_ratio(seed):
    w = Writer(seed, integers=0.15)
    kind = w.pick(w.ratio, lambda: f"abs({w.ratio()})", lambda: f"{w.convex()}/{w.concave()}")
    return w.model([kind() for _ in range(w.rng.integers(2, 5))], w.pick("minimize", "minimize", "maximize"))


def open_region(seed):
    w = Writer(seed, size=2 + seed % 2, signed=False)
    for name in w.names[: w.rng.integers(1, w.size + 1)]:
        w.vars[name][1] = INF
    goal = w.total(lambda: f"{w.affine()}/{w.text(w.slopes(0, 3), w.number(0.3, 3))}")
    return w.model(goal + w.pick("", "", f" + 0.2*{w.affine()}"))


def poles(seed):
    w = Writer(seed, size=2 + seed % 2, signed=False)

    def part():
        slopes = w.slopes(0, 3)
        top = w.pick(w.text(w.slopes() * (slopes != 0)), w.affine(0, 3), w.text(w.slopes()))
        return f"{top}/{w.text(slopes)}"

    return w.model(w.total(part, 2) + w.pick("", f" + {w.ratio()}"))


CLASSES = {
    make.__name__: make
    for make in (
        affine_ratios,
        convex_over_concave,
        products,
        absolute,
        quadratic,
        nested,
        separable,
        integer,
        logit,
        ratio_rows,
        worst_ratio,
        open_region,
        poles,
    )
}

HARSH = {
    make.__name__: make
    for make in (
        models_of_scale.spread_lp,
        models_of_scale.spread_milp,
        models_of_scale.spread_ratio,
        models_of_scale.penalties,
        models_of_scale.logit_weights,
        models_of_scale.extreme_bounds,
        models_of_scale.guards,
        models_of_scale.large_constants,
        models_of_limits.removable,
        models_of_limits.far_out,
        models_of_limits.empty,
        models_of_limits.crossing,
        models_of_form.cancelling,
        models_of_form.trees,
        models_of_form.plants,
    )
}


STRUCTURED = {
    make.__name__: make
    for make in (
        models_of_structure.convex_forms,
        models_of_structure.on_off,
        models_of_structure.either_sign,
        models_of_structure.groups,
        models_of_structure.open_polynomials,
        models_of_binaries.binary_ratios,
        models_of_binaries.binary_quotients,
        models_of_binaries.rule_sets,
        models_of_binaries.tables,
        models_of_binaries.indicators,
        models_of_disguise.geometric,
        models_of_disguise.queueing,
        models_of_disguise.signomial,
        models_of_disguise.free_of_scale,
        models_of_disguise.scores,
        models_of_disguise.spread,
        models_of_disguise.shares,
        models_of_disguise.inverted_shapes,
        models_of_disguise.products_of_ratios,
    )
}


#: These are too large for the other engines to close quickly.
OUTCOMES = {
    make.__name__: make
    for make in (
        models_of_outcomes.block_sums,
        models_of_outcomes.open_blocks,
        models_of_outcomes.nests,
        models_of_outcomes.quadratic_ratios,
        models_of_outcomes.quadratic_forms,
        models_of_outcomes.long_products,
    )
}


EVERYDAY = {make.__name__: make for make in (models_of_corners.corners, models_of_corners.guarded)}

#: These everyday families need more than a case can say. Each writes, solves and judges a `Script`.
SCRIPTED = {
    write.__name__: write
    for write in (
        models_of_edits.edits,
        models_of_equations.flowsheet,
        models_of_edits.fixed_optimum,
        models_of_ties.tight_rows,
        models_of_ties.tight_disjuncts,
        models_of_ties.tied_jumps,
    )
}


def random_model(kind, seed):
    name = f"{kind}-{seed}"
    model = (
        CLASSES[kind](seed)
        if kind in CLASSES
        else (HARSH | STRUCTURED | OUTCOMES | EVERYDAY)[kind](Draw(name))
    )
    return model | {"name": name}
