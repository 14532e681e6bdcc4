"""The searches that close a gap: the LP tree, the hand-over to a MILP solver, and their workers."""
