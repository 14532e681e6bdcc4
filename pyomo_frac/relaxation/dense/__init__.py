"""A linear region in dense arrays, for the searches that solve many small LPs over it."""
