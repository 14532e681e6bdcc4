"""The natural sizes of variables."""

import math

import pyomo.environ as pyo

from pyomo_frac.core.evaluation import scales_of
from pyomo_frac.reading import read


def test_rounding_noise_in_the_data_sets_no_scale():
    def scales(night):
        m = pyo.ConcreteModel()
        m.panels, m.used = pyo.Var(bounds=(0, 100)), pyo.Var(range(2), domain=pyo.NonNegativeReals)
        m.day = pyo.Constraint(expr=m.used[0] <= 0.8 * m.panels)
        m.night = pyo.Constraint(expr=m.used[1] <= night * m.panels + m.used[0])
        return scales_of(read(m).problem).tolist()

    assert scales(math.sin(math.pi)) == scales(0.0)
