"""The best long-run reward with finite buffers, and the value function behind it."""

from relay_baselines.optimum.limits import UNKNOWN_OPTIMUM, priced_buffers, why_no_optimum
from relay_baselines.optimum.value_function import ValueFunction, independent_values
