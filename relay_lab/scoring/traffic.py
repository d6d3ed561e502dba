"""What a comparison measures on a network with traffic: delays, and drops."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from relay_baselines import Headroom, headroom
from relay_baselines.playing import REWARD
from relay_baselines.traffic import ARRIVED, DELIVERED, DROPPED, WAITING, TrafficTally, bin_delays
from relay_env import Network
from relay_env.numerics import Floats
from relay_lab.playing.schedule import Schedule
from relay_lab.policies.named_policy import NamedPolicy
from relay_lab.scoring.estimates import ratio, relative_width, result_of
from relay_lab.scoring.results import Interval, Result
from relay_lab.scoring.yardstick import Yardstick

_PERCENTILE = 0.99
_SETTLING = 200  # frames, times 1 / (1 − load)², which is how a queue's memory grows with its load
_FEWEST_FRAMES = 1024  # a weak policy has less headroom than the network
_FILLINGS = 4  # of a source queue, in the warm-up of an overloaded network


class TrafficYardstick(Yardstick):
    precision = 0.01  # a delay is far noisier than a rate

    def __init__(self, network: Network, solves: bool) -> None:
        super().__init__(network, solves=False)
        self._headroom = headroom(network)

    def frames_to_settle(self) -> float:
        scenario, factor = self.network.scenario, self._headroom.factor
        if factor > 1:
            return max(_SETTLING / (1 - 1 / factor) ** 2, _FEWEST_FRAMES)
        excess = scenario.arrivals.mean() * max(1 - factor, 1e-9)
        return max(_FILLINGS * scenario.source_buffer / excess, _FEWEST_FRAMES)

    def excess_width(self, tally: TrafficTally) -> float:
        return relative_width(tally.totals[:, REWARD]) / self.precision

    def result(self, policy: NamedPolicy, tally: Any, schedule: Schedule) -> Result:
        flows, every_flow = tally.flows, tally.flows.sum(axis=(1, 2))
        each = [
            [ratio(own[:, WAITING], own[:, DELIVERED]) for own in user]
            for user in np.moveaxis(flows, 0, 2)
        ]
        dropped, dropped_ci95 = ratio(every_flow[:, DROPPED], every_flow[:, ARRIVED])
        delay_p99, delay_p99_ci95 = percentile(tally.delays)
        return dataclasses.replace(
            result_of(policy, tally, schedule, None),
            relayed_delay=None,
            relayed_delay_ci95=None,
            delay_p99=delay_p99,
            delay_p99_ci95=delay_p99_ci95,
            dropped=dropped,
            dropped_ci95=dropped_ci95,
            user_delay=[[delay for delay, _ in user] for user in each],
            user_delay_ci95=[[interval for _, interval in user] for user in each],
        )

    def figures(self) -> dict[str, Any]:
        found = {"headroom": self._headroom.factor, "headroom_error": self._headroom.error}
        return super().figures() | found

    def notes(self, tallies: dict[str, TrafficTally]) -> Iterator[str]:
        yield from on_headroom(self.network, self._headroom)
        for name, tally in tallies.items():
            flows = tally.flows.sum(axis=0)
            starved = np.argwhere((flows[..., WAITING] > 0) & (flows[..., DELIVERED] == 0))
            if len(starved):
                whose = ", ".join(f"U{user + 1}'s {('UL', 'DL')[way]}" for user, way in starved[:8])
                yield f"{name} delivered nothing of {whose}. Its percentile leaves those bits out."
            if tally.merged.any():
                yield f"{name}'s queues were too long to time each bit: its percentile errs high."


def on_headroom(network: Network, found: Headroom) -> Iterator[str]:
    if found.factor < 1:
        yield (
            f"The headroom is {found.factor:.3g}, so no policy can keep up with these arrivals. "
            "Queues fill up, and delays then reflect source_buffer."
        )
    if network.scenario.csi_delay:
        yield "The headroom takes the CSI to be on time, so the true one is lower."


def percentile(delays: Floats) -> tuple[float, Interval] | tuple[None, None]:
    """From batches' histograms. Woodruff's interval inverts that of the share below it."""
    below, frames = delays.cumsum(axis=1), bin_delays()
    if not below[:, -1].any():
        return None, None
    shares = below.sum(axis=0) / below[:, -1].sum()
    place = int(np.searchsorted(shares, _PERCENTILE))
    _, (low, high) = ratio(below[:, place], below[:, -1])  # type: ignore[misc]
    levels = np.minimum(_PERCENTILE + np.array([low, high]) - shares[place], shares[-1])
    shortest, longest = frames[np.searchsorted(shares, levels)].tolist()
    return float(frames[place]), (shortest, longest)
