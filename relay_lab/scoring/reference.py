"""What a comparison measures on a backlogged network, and what it scores the policies against."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any

from relay_baselines import tune_lambdas, upper_bound
from relay_baselines.optimum import independent_values
from relay_baselines.playing import Totals
from relay_baselines.sampling import half_width
from relay_env import Network
from relay_env.numerics import Floats
from relay_lab.playing.schedule import Schedule
from relay_lab.policies.named_policy import NamedPolicy
from relay_lab.scoring import notes
from relay_lab.scoring.estimates import PRECISION, delivered_bits, relative_width, result_of
from relay_lab.scoring.results import Result

# A queue is taken to move by at most this many bits per symbol in a frame. If it really moves
# faster, the warm-up is only longer than it need be.
_LARGEST_STEP = 2.0
_STEPS_QUEUED = 4  # Even a harsh delay penalty leaves about this many such steps in a buffer.
_CROSSINGS = 2  # A warm-up lets a queue cross its buffer this many times.
_PLAINLY = 2  # A policy has plainly beaten a bound if it is this many half-widths above it.
_STORED = 0.01  # Bits stored during the warm-up may raise a measured rate by this share.


class Reference:
    """The ceiling and the optimum or upper bound of one network, for the length of one comparison.

    `scoring/traffic.py` has the subclass for networks with traffic.
    """

    precision = PRECISION

    def __init__(self, network: Network, find_bound: bool) -> None:
        """Without `find_bound`, only the ceiling is computed, which is much quicker."""
        self.network, self.ceiling = network, tune_lambdas(network).ceiling
        self._bound = upper_bound(network) if find_bound else None
        is_optimum = self._bound and self._bound.kind == "optimum"
        # Regret is measured with the optimal policy's value function.
        self.values = independent_values(network) if is_optimum else None

    def frames_to_settle(self) -> float:
        """The frames that the queues need to forget that they started empty.

        A queue's level moves like a random walk, so it crosses its buffer in (size / step)² turns.
        """
        scenario, protocol = self.network.scenario, self.network.protocol
        step = max(min(self.ceiling / 2, _LARGEST_STEP), 1e-30)
        longest = float(protocol.buffer_sizes.max(initial=0))
        if scenario.delay_penalty:  # A penalty keeps queues short, however large the buffers are.
            longest = min(longest, step * (_STEPS_QUEUED + 1 / math.sqrt(scenario.delay_penalty)))
        return _CROSSINGS * protocol.turns * (longest / step) ** 2

    def excess_width(self, totals: Totals) -> float:
        """The width of the sum rate's interval over the width aimed for. Above 1 is too wide."""
        return relative_width(delivered_bits(totals)) / self.precision

    def check_bound(self, rewards: dict[str, Floats]) -> Iterator[str]:
        """Yield a note if a policy has plainly beaten the upper bound.

        The bound assumes a stationary channel. A user's own channel may not be one, so its bound is
        then withdrawn. `rewards` has each policy's mean reward in each replica.
        """
        bound = self._bound
        if bound is None:
            return
        limit = bound.rate + _PLAINLY * bound.error + _STORED * abs(bound.rate)
        above = [
            name
            for name, each in rewards.items()
            if each.mean() - _PLAINLY * half_width(each) > limit
        ]
        if not above:
            return
        beaten = f"{', '.join(above)} beat the upper bound of {bound.rate:.4g}"
        if self.network.scenario.channel is None:
            yield (
                f"{beaten}, which no policy can do in the long run. The run is too short, or the "
                "policy sees more than the observation: a copy of the environment has later gains."
            )
        else:
            self._bound = None
            yield (
                f"{beaten}, so it is withheld. "
                "The run is too short, or the channel has not settled and the ceiling is wrong too."
            )

    def result(self, policy: NamedPolicy, totals: Any, schedule: Schedule) -> Result:
        """One policy's row of the comparison."""
        return result_of(policy, totals, schedule, self._bound)

    @staticmethod
    def pooled_users(totals: list[Any], parts: Sequence[Any]) -> dict[str, Any]:
        """The fields of `Result` for single users, from a policy's totals on each network."""
        return {}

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

    def notes(self, totals: dict[str, Any]) -> Iterator[str]:
        """Caveats on the reference, given each policy's totals by name."""
        return notes.on_bound(self.network, self._bound)
