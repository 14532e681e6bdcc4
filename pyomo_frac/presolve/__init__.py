"""Exact rewritings that bring out the structure of a problem before any method sees it."""
