"""The former name of `benchmarks.models.affine`, which tests/reliability still imports."""

from benchmarks.models.affine import linear

__all__ = ["linear"]
