"""Evaluate and compare policies on the relay environments."""

from relay_lab.comparison import Comparison, Difference, Result, compare

__all__ = ["Comparison", "Difference", "Result", "compare"]
