"""The optimum and the baselines of a model with state."""

from relay_baselines.state.optimum import StateOptimum, state_optimum
from relay_baselines.state.reach import can_take
