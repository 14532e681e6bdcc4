"""Lets every test import `benchmarks`, which is not installed, and the helpers in this folder."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))
