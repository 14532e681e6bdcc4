"""A search with semidefinite bounds, for ratios of quadratics in binaries."""
