"""What a comparison measures on a system model."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from relay_baselines.optimum import why_no_optimum
from relay_baselines.playing import OUTAGES
from relay_env import Network
from relay_lab.playing.schedule import Schedule
from relay_lab.policies.named_policy import NamedPolicy
from relay_lab.scoring.estimates import estimate
from relay_lab.scoring.reference import Reference
from relay_lab.scoring.results import Interval, Result

AGAINST_CEILING = "Scores stand against the ceiling, which may lie well above the optimum."
_RULE_OF_THREE = 3  # An event that n trials never showed has a probability below 3 / n, at 95%.


class ModelReference(Reference):
    def frames_to_settle(self) -> float:
        """A frame mostly moves one buffer, so each of several takes that much longer."""
        return super().frames_to_settle() * len(self.network.protocol.buffer_sizes)

    def result(self, policy: NamedPolicy, totals: Any, schedule: Schedule) -> Result:
        result = super().result(policy, totals, schedule)
        outage, interval = None, None
        if self.network.scenario.system_model.checked.has_fixed_rates:
            outage, interval = _outage(totals, schedule)
        return dataclasses.replace(
            result, ul_rate=None, dl_rate=None, outage=outage, outage_ci95=interval
        )

    def notes(self, totals: dict[str, Any]) -> Iterator[str]:
        yield from on_model(self.network)
        if any(own.sums[:, OUTAGES].any() for own in totals.values()):
            yield "A transmission's share includes frames in which it was chosen and moved no bit."


def _outage(totals: Any, schedule: Schedule) -> tuple[float, Interval]:
    shares = totals.sums[:, OUTAGES] / schedule.frames
    outage, (low, high) = estimate(shares)
    least_high = outage + _RULE_OF_THREE / (len(shares) * schedule.frames)
    return outage, (max(low, 0.0), min(max(high, least_high), 1.0))


def on_model(network: Network) -> Iterator[str]:
    """Why there is no optimum, if so, and what in the model may not be as its author meant."""
    if reason := why_no_optimum(network):
        yield reason
        yield AGAINST_CEILING
    protocol, step = network.protocol, network.protocol.rate_step
    yield from protocol.layout.notes()
    for name, size in protocol.layout.buffers.items():
        if step and size < math.inf and not math.isclose(size / step, round(size / step)):
            yield (
                f"Rates are multiples of {step:g}, but the buffer {name} holds {size:g}, so parts "
                f"of packets move too. A size is in bits per symbol: L packets are L × {step:g}."
            )
            break
    if (
        step
        and not reason
        and 0 < np.isinf(protocol.buffer_sizes).sum() < len(protocol.buffer_sizes)
    ):
        yield (
            "At fixed rates, with an infinite buffer beside a finite one, optimal may play a few "
            "percent below the optimum. A large finite buffer has no such gap."
        )
    if all(action.has_cost for action in protocol.layout.actions):
        yield "Every transmission has a cost. To allow waiting, add Transmission('idle')."
