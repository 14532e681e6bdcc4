"""Problem classes of the literature on fractional programming. The order of the draws is part of each."""
