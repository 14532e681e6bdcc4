"""LP, MILP and local NLP solvers behind small protocols."""
