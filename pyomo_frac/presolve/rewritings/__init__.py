"""Exact rewritings of a problem, one a file."""
