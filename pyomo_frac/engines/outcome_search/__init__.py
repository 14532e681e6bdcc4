"""Branch and bound on a few outcomes, whose set is known only by its support function."""
