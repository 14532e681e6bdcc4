"""The LP of a box: its cuts, and the propagation and tightening of its ranges."""
