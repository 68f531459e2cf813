"""The workflow: fit two groups once, then select intervals and test them."""

from gpkl.comparison.fitting import compare
from gpkl.comparison.result import Comparison

__all__ = ["Comparison", "compare"]
