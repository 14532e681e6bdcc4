"""The support function of nests: large blocks, each of which depends on a few sums of its own."""
