"""The LP tree for ratios of sums of absolute values over a polytope, in dense arrays."""
