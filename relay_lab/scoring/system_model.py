"""What a comparison measures on a system model."""

import dataclasses
from collections.abc import Iterator
from typing import Any

from relay_baselines.optimum import why_no_optimum
from relay_baselines.playing import OUTAGES
from relay_env import Network
from relay_lab.playing.schedule import Schedule
from relay_lab.policies.named_policy import NamedPolicy
from relay_lab.scoring.estimates import estimate
from relay_lab.scoring.reference import Reference
from relay_lab.scoring.results import Interval, Result

_RULE_OF_THREE = 3  # An event that n trials never showed has a probability below 3 / n, at 95%.


class ModelReference(Reference):
    def frames_to_settle(self) -> float:
        """A frame mostly moves one buffer, so each of several takes that much longer."""
        return super().frames_to_settle() * len(self.network.protocol.buffer_sizes)

    def result(self, policy: NamedPolicy, totals: Any, schedule: Schedule) -> Result:
        result = super().result(policy, totals, schedule)
        outage, interval = None, None
        if self.network.protocol.rate_step:
            outage, interval = _outage(totals, schedule)
        return dataclasses.replace(
            result, ul_rate=None, dl_rate=None, outage=outage, outage_ci95=interval
        )

    def notes(self, totals: dict[str, Any]) -> Iterator[str]:
        return on_missing_optimum(self.network)


def _outage(totals: Any, schedule: Schedule) -> tuple[float, Interval]:
    shares = totals.sums[:, OUTAGES] / schedule.frames
    outage, (low, high) = estimate(shares)
    least_high = outage + _RULE_OF_THREE / (len(shares) * schedule.frames)
    return outage, (max(low, 0.0), min(max(high, least_high), 1.0))


def on_missing_optimum(network: Network) -> Iterator[str]:
    """Why there is no optimum, and what stands in its place."""
    if reason := why_no_optimum(network):
        yield reason
        yield "Scores stand against the ceiling, which may lie well above the optimum."
