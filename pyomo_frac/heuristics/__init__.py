"""Ways to find points. None of them proves anything."""
