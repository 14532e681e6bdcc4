"""The problem that every method sees, and its values at a point. Nothing here solves anything."""
