"""Channels with memory: a planner that uses the memory, and an upper bound on every policy."""

from relay_baselines.memory.bound import BOUND_KINDS
from relay_baselines.memory.planner import MOST_TURNS
