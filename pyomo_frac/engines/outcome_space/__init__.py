"""The four published methods that search the space of numerators and denominators, and what they share."""
