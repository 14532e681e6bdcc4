"""The Pyomo models, as their users would write them. They know nothing of solvers or timing."""
