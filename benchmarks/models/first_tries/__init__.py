"""Models that no tuning has seen. Each was written for this benchmark before any solver ran on it.

Do not tune on them, and do not change or drop one for its result. Once a change to the solver has been
made for a model, that model belongs in another suite. Each function takes a random generator.
"""
