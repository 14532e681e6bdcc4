"""The random numbers and pieces of text from which the harsh families write their models."""

import math
import random

import numpy as np

INF = math.inf
BINARY = [0, 1, "int"]
NUMPY = {"abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log}


def rounded(number, digits=3):
    """As a modeller would type it."""
    return float(f"{number:.{digits}g}")


def linear(slopes, names, constant=0):
    parts = [f"{slope!r}*{name}" for slope, name in zip(slopes, names, strict=True)]
    return f"({' + '.join([*parts, repr(constant)] if constant else parts)})"


def numbered(letter, count):
    return [f"{letter}{j}" for j in range(count)]


def case(variables, sense, goal, rows=(), **known):
    """A model that is feasible and attains its optimum, unless `known` says otherwise. See `oracles`."""
    return {
        "name": "unnamed",
        "vars": variables,
        sense: goal,
        "constraints": list(rows),
        "status": "optimal",
        "attained": True,
    } | known


class Draw(random.Random):
    def pick(self, *options):
        return self.choice(options)

    def chance(self, share):
        return self.random() < share

    def sense(self):
        return self.pick("minimize", "maximize")

    def number(self, low=0.5, high=9):
        return rounded(self.uniform(low, high), self.pick(2, 3))

    def numbers(self, count, low=0.5, high=9):
        return [self.number(low, high) for _ in range(count)]

    def magnitude(self, low, high):
        """A number between these powers of ten, even in its logarithm."""
        return rounded(10 ** self.uniform(low, high), self.pick(1, 2))

    def power_of_ten(self, low, high):
        return float(f"1e{self.randint(low, high)}")

    def small_range(self):
        """The domain of a variable of ordinary size."""
        return self.pick([0, 1], [0, self.number(2, 20)], BINARY)
