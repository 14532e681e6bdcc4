"""Lets every test import `benchmarks` and find GLPK and CBC, and sets how hard Hypothesis tries."""

import sys
from pathlib import Path

import executables
from hypothesis import HealthCheck, settings

sys.path.insert(0, str(Path(__file__).parent.parent))
executables.put_on_path()

_COMMON = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=40, derandomize=True, **_COMMON)
# pytest tests/reliability --hypothesis-profile=long
settings.register_profile("long", max_examples=1000, derandomize=False, **_COMMON)
settings.load_profile("quick")
