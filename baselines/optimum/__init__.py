"""The best long-run reward with finite buffers, and the value function behind it."""

from relay_baselines.optimum.solver import UNKNOWN_OPTIMUM
from relay_baselines.optimum.subproblem import priced_buffers
from relay_baselines.optimum.value_function import ValueFunction, independent_values
