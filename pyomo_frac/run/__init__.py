"""The settings and the state of one solve."""
