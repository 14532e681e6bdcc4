"""Settings under which a small integer model meets the code that a large one would."""

#: Each name with its value. The tabu search stops early, because with an optimal first point no fault in
#: pruning could show.
AS_IF_LARGE = {
    "pyomo_frac.engines.enumeration._MOST_VALUES": 0,
    "pyomo_frac.engines.tabu_search._MOST_VALUES": 1e5,
    "pyomo_frac.engines.binary_quadratic.engine._WIDEST_LEVEL": 3,
    "pyomo_frac.engines.binary_quadratic.subtrees._BEAM_WIDTH": 1,
}


def treat_as_large(monkeypatch):
    for name, value in AS_IF_LARGE.items():
        monkeypatch.setattr(name, value)
