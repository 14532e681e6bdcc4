"""Spreads a search over processes."""
