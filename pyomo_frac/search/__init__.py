"""The branch-and-bound search in outcome space. It never sees a Pyomo model."""
