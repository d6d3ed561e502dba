"""What a comparison measures on a backlogged network, and what it holds the figures against."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

from relay_baselines import tune_lambdas, upper_bound
from relay_baselines.optimum import independent_values
from relay_baselines.playing import DL, UL
from relay_baselines.sampling import half_width
from relay_env import Network
from relay_env.numerics import Floats
from relay_lab.playing.schedule import Schedule
from relay_lab.policies.named_policy import NamedPolicy
from relay_lab.scoring import notes
from relay_lab.scoring.estimates import PRECISION, relative_width, result_of
from relay_lab.scoring.results import Result

_LARGEST_STEP = 2.0  # bits; assuming that a level moves less than it does only lengthens a warm-up
_STEPS_QUEUED = 4  # what even a harsh delay penalty leaves in a buffer
_CROSSINGS = 2  # of the buffer, in a warm-up
_PLAINLY = 2  # half-widths
_STORED = 0.01  # of a rate: what bits stored in the warm-up may add to a run


class Reference:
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

    def excess_width(self, totals: Any) -> float:
        """The sum rate's interval over the one aimed for."""
        return relative_width(totals.sums[:, UL] + totals.sums[:, DL]) / self.precision

    def check(self, rewards: dict[str, Floats]) -> Iterator[str]:
        """A custom channel may never settle. Drop a bound that a policy has plainly beaten."""
        bound = self._bound
        if bound is None or self.network.scenario.channel is None:
            return
        limit = bound.rate + _PLAINLY * bound.error + _STORED * abs(bound.rate)
        above = [
            name
            for name, each in rewards.items()
            if each.mean() - _PLAINLY * half_width(each) > limit
        ]
        if above:
            self._bound = None
            yield (
                f"{', '.join(above)} beat the upper bound of {bound.rate:.4g}, so it is withheld. "
                "The run is too short, or the channel has not settled and the ceiling is wrong too."
            )

    def result(self, policy: NamedPolicy, totals: Any, schedule: Schedule) -> Result:
        return result_of(policy, totals, schedule, self._bound)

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

    def notes(self, all_totals: dict[str, Any]) -> Iterator[str]:
        return notes.on_bound(self.network, self._bound)
