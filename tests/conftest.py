"""Lets every test import `benchmarks` and find GLPK and CBC, and sets how hard Hypothesis tries."""

import signal
import sys
from pathlib import Path

import executables
import pytest
from hypothesis import HealthCheck, settings
from wheels import LEFT_OUT

sys.path.insert(0, str(Path(__file__).parent.parent))
executables.put_on_path()
# A shell ignores Ctrl-C in the jobs that it starts in the background, and some tests send it.
signal.signal(signal.SIGINT, signal.default_int_handler)

_COMMON = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=40, derandomize=True, **_COMMON)
# pytest tests/reliability --hypothesis-profile=long
settings.register_profile("long", max_examples=1000, derandomize=False, **_COMMON)
settings.load_profile("quick")


def pytest_collection_modifyitems(config, items):
    """Skip a test that names a solver without a wheel for this platform, as a parameter or in `needs`."""
    for item in items:
        if config.getoption("hypothesis_profile") == "long":
            item.add_marker(pytest.mark.timeout(25 * float(config.getini("timeout"))))
        parameters = item.callspec.params.values() if hasattr(item, "callspec") else ()
        names = {value.partition("_")[0] for value in parameters if isinstance(value, str)}
        names.update(name for mark in item.iter_markers("needs") for name in mark.args)
        for name in names & LEFT_OUT:
            item.add_marker(pytest.mark.skip(reason=f"{name} has no wheel for this platform"))


@pytest.fixture
def without_enumeration(monkeypatch):
    """Leaves a small integer model to the engine that would get it at a larger size."""
    monkeypatch.setattr("pyomo_frac.engines.enumeration._MOST_VALUES", 0)
