"""Analytic policies for the relay environments, and the optimum or bound that scores them."""

from relay_baselines.kinds import NAMES
from relay_baselines.memory.bound import UpperBound, planner_rate, upper_bound
from relay_baselines.optimum.solver import Optimum, solve_optimum
from relay_baselines.policies import Baseline, make
from relay_baselines.prices.lambdas import Tuning, tune_lambdas
from relay_baselines.random_networks import drawn_networks
from relay_baselines.regret import RecordRegret, RecordRegretVector
from relay_baselines.traffic.headroom import Headroom, headroom

__all__ = [
    "NAMES",
    "Baseline",
    "Headroom",
    "Optimum",
    "RecordRegret",
    "RecordRegretVector",
    "Tuning",
    "UpperBound",
    "drawn_networks",
    "headroom",
    "make",
    "planner_rate",
    "solve_optimum",
    "tune_lambdas",
    "upper_bound",
]
