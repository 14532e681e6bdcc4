"""The reformulations as Pyomo transformations. Importing this package registers them."""

from pyomo_frac.transformations import adjiman, charnes_cooper, epigraph, outcome_space

__all__ = ["adjiman", "charnes_cooper", "epigraph", "outcome_space"]
