"""The LP tree for a sum of affine ratios over a polytope, in dense arrays and with reusable cuts."""
