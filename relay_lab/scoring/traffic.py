"""What a comparison measures on a network with traffic: delays, and drops."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from relay_baselines import Headroom, headroom
from relay_baselines.playing import REWARD, Totals
from relay_baselines.sampling import half_width
from relay_baselines.traffic import ARRIVED, DELIVERED, DROPPED, WAITING, TrafficTotals
from relay_env import Network
from relay_env.numerics import Floats
from relay_lab.playing.schedule import Schedule
from relay_lab.policies.named_policy import NamedPolicy
from relay_lab.scoring.estimates import ratio, relative_width, result_of
from relay_lab.scoring.percentile import frames_to_time, longest_timed, percentile_seen
from relay_lab.scoring.reference import Reference
from relay_lab.scoring.results import Result, as_fields

# A queue at load L takes about _SETTLING / (1 − L)² frames to forget its start.
_SETTLING = 200
# The shortest warm-up. A weak policy is nearer to overload than the network's headroom suggests.
_FEWEST_FRAMES = 1024
_FILLINGS = 4  # The warm-up of an overloaded network could fill a source queue this many times.
# A flow is falling behind if the bits that it keeps queued exceed all three of the next limits.
_NOTABLY_BEHIND = 0.02  # A share of the bits that it admitted.
_SURELY = 3  # Half-widths. With two thousand flows, a false alarm is still unlikely.
_ROUNDING = 1e-9  # Bits per symbol.
_LONGEST_OVER_MEAN = 1.5  # Waits in a full queue are seldom longer than this times their mean.


class TrafficReference(Reference):
    """Finds the headroom in place of a bound, and adds delays and drops to each result."""

    precision = 0.01  # A delay is far noisier than a rate.

    def __init__(self, network: Network, find_bound: bool) -> None:
        super().__init__(network, find_bound=False)
        self._headroom = headroom(network)
        self._on_percentiles: list[str] = []  # `result` adds notes here, for `notes` to give out.

    def frames_to_settle(self) -> float:
        scenario, factor = self.network.scenario, self._headroom.factor
        if factor > 1:
            return max(_SETTLING / (1 - 1 / factor) ** 2, _FEWEST_FRAMES)
        excess = scenario.arrivals.mean() * max(1 - factor, 1e-9)
        return max(_FILLINGS * scenario.source_buffer / excess, _FEWEST_FRAMES)

    def excess_width(self, totals: Totals) -> float:
        return relative_width(totals.sums[:, REWARD]) / self.precision

    def result(self, policy: NamedPolicy, totals: Any, schedule: Schedule) -> Result:
        every_flow = totals.flows.sum(axis=(1, 2))
        dropped = ratio(every_flow[:, DROPPED], every_flow[:, ARRIVED])
        common = result_of(policy, totals, schedule, None)
        result = dataclasses.replace(
            common,
            delay_settled=common.delay_settled and not _a_flow_falls_behind(totals),
            **_user_delays(totals.flows),
            **as_fields(dropped=dropped, relayed_delay=(None, None)),
        )
        return self._with_percentile(result, totals, schedule)

    def _with_percentile(self, result: Result, totals: TrafficTotals, schedule: Schedule) -> Result:
        """The result with its 99th percentile of delay, or with only a lower limit on it.

        The percentile is given if the queues have settled, and the run was long enough to measure a
        delay at the top of its interval.
        """
        seen, ends = percentile_seen(totals, schedule.warm_up, schedule.frames)
        if ends is None:
            return result
        if result.delay_settled and ends[1] <= longest_timed(schedule.warm_up, schedule.frames):
            return dataclasses.replace(result, delay_p99=seen, delay_p99_ci95=ends)
        self._on_percentiles.append(_on_unknown_percentile(result, ends[1]))
        return dataclasses.replace(result, delay_p99_at_least=ends[0])

    @staticmethod
    def pooled_users(totals: list[Any], parts: Sequence[Any]) -> dict[str, Any]:
        pairs = zip(totals, parts, strict=True)
        return _user_delays(np.array([own.flows.sum(axis=0) / part.frames for own, part in pairs]))

    def figures(self) -> dict[str, Any]:
        found = {"headroom": self._headroom.factor, "headroom_error": self._headroom.error}
        return super().figures() | found

    def notes(self, totals: dict[str, TrafficTotals]) -> Iterator[str]:
        yield from on_headroom(self.network, self._headroom)
        for name, own in totals.items():
            flows = own.flows.sum(axis=0)
            starved = np.argwhere((flows[..., WAITING] > 0) & (flows[..., DELIVERED] == 0))
            if len(starved):
                whose = ", ".join(f"U{user + 1}'s {('UL', 'DL')[way]}" for user, way in starved[:8])
                yield f"{name} delivered nothing of {whose}. Its percentile leaves those bits out."
        yield from self._on_percentiles


def _user_delays(flows: Floats) -> dict[str, Any]:
    """The fields of `Result` for each user's delays, from sums (replicas, users, ways, columns)."""
    each = [
        [ratio(own[:, WAITING], own[:, DELIVERED]) for own in user]
        for user in np.moveaxis(flows, 0, 2)
    ]
    return {
        "user_delay": [[delay for delay, _ in user] for user in each],
        "user_delay_ci95": [[interval for _, interval in user] for user in each],
    }


def on_headroom(network: Network, found: Headroom) -> Iterator[str]:
    """Caveats on the headroom. If the network is overloaded, the first one says so."""
    if found.factor < 1:
        yield (
            f"The headroom is {found.factor:.3g}, so no policy can keep up with these arrivals. "
            "Queues fill up, and delays then reflect source_buffer."
        )
    if network.scenario.csi_delay:
        yield "The headroom takes the CSI to be on time, so the true one is lower."


def _a_flow_falls_behind(totals: TrafficTotals) -> bool:
    """Whether one user's UL or DL queues are clearly growing, which the total can hide."""
    flows = totals.flows.reshape(len(totals.flows), -1, totals.flows.shape[-1])
    admitted = flows[..., ARRIVED] - flows[..., DROPPED]
    kept = admitted - flows[..., DELIVERED]
    return any(
        own.mean() > max(_SURELY * half_width(own), _NOTABLY_BEHIND * taken, _ROUNDING)
        for own, taken in zip(kept.T, admitted.mean(axis=0), strict=True)
    )


def _on_unknown_percentile(result: Result, longest_seen: float) -> str:
    """A note on why the percentile is only a lower limit, and how many frames would measure it.

    Little's law gives each flow's mean delay even when the run is shorter than that delay, so the
    means are used to size the longer run.
    """
    means = [delay for user in result.user_delay or () for delay in user if delay]
    frames = frames_to_time(_LONGEST_OVER_MEAN * max([longest_seen, *means]))
    if result.delay_settled:
        cause, remedy = "its longest waits are too long for this run to time", "To measure it"
    else:
        cause, remedy = "its queues had not settled", "If they ever do"
    return (
        f"{result.policy}'s 99th percentile of delay is only a lower limit, since {cause}. "
        f"{remedy}, compare with --frames {frames} (frames= in Python) or more."
    )
