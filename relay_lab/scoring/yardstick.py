"""What a comparison measures on a backlogged network, and what it holds the figures against."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

from relay_baselines import tune_lambdas, upper_bound
from relay_baselines.optimum import independent_values
from relay_baselines.playing import DL, UL
from relay_env import Network
from relay_lab.playing.schedule import Schedule
from relay_lab.policies.named_policy import NamedPolicy
from relay_lab.scoring import notes
from relay_lab.scoring.estimates import PRECISION, relative_width, result_of
from relay_lab.scoring.results import Result

_LARGEST_STEP = 2.0  # bits; assuming that a level moves less than it does only lengthens a warm-up
_STEPS_QUEUED = 4  # what even a harsh delay penalty leaves in a buffer
_CROSSINGS = 2  # of the buffer, in a warm-up


class Yardstick:
    """`traffic.py` has its counterpart for networks with traffic."""

    precision = PRECISION  # the half-width that a comparison aims for, over the figure

    def __init__(self, network: Network, solves: bool) -> None:
        """If it `solves`, it finds the optimum or a bound."""
        self.network, self.ceiling = network, tune_lambdas(network).ceiling
        self._bound = upper_bound(network) if solves else None
        exact = solves and network.scenario.independent_frames
        self.values = independent_values(network) if exact else None  # they measure regret

    def frames_to_settle(self) -> float:
        """A level wanders like a random walk, so it crosses its buffer in (size / step)² turns."""
        scenario = self.network.scenario
        step = max(min(self.ceiling / 2, _LARGEST_STEP), 1e-30)
        longest = max(scenario.ul_buffer, scenario.dl_buffer)
        if scenario.delay_penalty:  # it keeps queues short, whatever the buffers allow
            longest = min(longest, step * (_STEPS_QUEUED + 1 / math.sqrt(scenario.delay_penalty)))
        return _CROSSINGS * self.network.protocol.turns * (longest / step) ** 2

    def excess_width(self, tally: Any) -> float:
        """The sum rate's interval over the one aimed for."""
        return relative_width(tally.totals[:, UL] + tally.totals[:, DL]) / self.precision

    def result(self, policy: NamedPolicy, tally: Any, schedule: Schedule) -> Result:
        return result_of(policy, tally, schedule, self._bound)

    def figures(self) -> dict[str, Any]:
        """The fields of `Comparison` that describe the network."""
        rate, error, kind = dataclasses.astuple(self._bound) if self._bound else (None,) * 3
        return {
            "ceiling": self.ceiling,
            "optimum": rate if self.values else None,
            "optimum_error": error if self.values else None,
            "upper_bound": rate,
            "upper_bound_error": error,
            "upper_bound_kind": kind,
        }

    def notes(self, tallies: dict[str, Any]) -> Iterator[str]:
        return notes.on_bound(self.network, self._bound)
