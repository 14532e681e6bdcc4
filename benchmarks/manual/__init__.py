"""The runs that the manual reports: making them, storing them, and writing them up."""
