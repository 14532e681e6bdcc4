"""Times solves, compares their answers, and holds the results against targets."""
