"""Any Pyomo solver as the LP, MILP or local NLP solver."""
