"""The branch-and-bound tree on LP relaxations."""
