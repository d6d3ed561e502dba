"""The figures that a policy can have. Each is described here, and nowhere else.

A line in `FIGURES` gives `Result` its fields, and so the JSON its keys and a study its columns. It
also gives the tables a column, and is pooled over seeds and over random networks.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from relay_baselines.playing.totals import DL, OUTAGES, QUEUED, RELAYED, UL
from relay_baselines.traffic import ARRIVED, DELIVERED, DROPPED, WAITING
from relay_env.numerics import Floats
from relay_lab.scoring.intervals import UNKNOWN, Estimate, Interval, estimate, ratio
from relay_lab.scoring.percentile import measured_percentile
from relay_lab.scoring.tally import Tally, gaps_or_plain

_ANY, _POSITIVE, _CHANCE = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0)
_RATE = "bit/s/Hz"


@dataclasses.dataclass(frozen=True)
class Figure:
    """One figure, such as the sum rate.

    Attributes:
        name: Its field in `Result`.
        title: The heading of its column.
        meaning: Its description in the reference.
        measure: Gives its value and interval from a tally, or `UNKNOWN` where it does not apply.
            A figure of each user gives them as a list for each user, [UL, DL].
        unit: Its unit, if it has one.
        style: How it is written. A "rate" gets as many decimals as the network's rates need.
        better: Whether "higher" or "lower" is better, if either is.
        limits: The least and the most that it can be. Its interval is kept within them.
        table: The table that shows it, or None if only files hold it.
        often: A figure that it often equals. It is then left out of the table.
    """

    name: str
    title: str
    meaning: str
    measure: Callable[[Tally], Any]
    unit: str = ""
    style: Literal["rate", "percent", "probability", "delay", "percentile"] = "rate"
    better: Literal["higher", "lower"] | None = None
    limits: Interval = _POSITIVE
    table: Literal["scores", "details", "users"] | None = "details"
    often: str | None = None

    @property
    def interval_name(self) -> str:
        """The field of `Result` that holds its interval."""
        return "ci95" if self.name == "sum_rate" else f"{self.name}_ci95"

    def repeats(self, rows: Sequence[Mapping[str, Any]]) -> bool:
        """Whether it equals the figure `often` in all these results, each a mapping of fields."""
        if not self.often:
            return False
        pairs = [(row[self.name], row[self.often]) for row in rows]
        return all(None not in pair and math.isclose(*pair) for pair in pairs)

    @property
    def label(self) -> str:
        """The label of an axis that shows it."""
        return f"{self.title} ({self.unit})" if self.unit else self.title


def _rate(tally: Tally, bits: Floats) -> Estimate:
    return estimate(bits, tally.errors.unseen_bits, tally.errors.rate)


def _one_way(tally: Tally, column: int) -> Estimate:
    has_two_ways = len(tally.network.protocol.delivery_keys) == 2
    return _rate(tally, tally.means[:, column]) if has_two_ways else UNKNOWN


def _objective(tally: Tally) -> tuple[float, Interval]:
    return estimate(tally.rewards, tally.errors.unseen_bits, tally.errors.reward)


def _share_of_bound(tally: Tally) -> Estimate:
    if tally.bounds is None or (bound := float(tally.bounds.mean())) <= 0:
        return UNKNOWN
    share, errors = float(tally.rewards.mean()) / bound, tally.errors
    bias = errors.reward + abs(share) * errors.bound
    _, (low, high) = estimate(tally.rewards - share * tally.bounds, errors.unseen_bits, bias)
    return share, (share + low / bound, share + high / bound)


def _regret(tally: Tally, gaps: Floats | None) -> Estimate:
    if gaps is None:
        return UNKNOWN
    gap, (low, high) = estimate(gaps, tally.errors.unseen_bits, tally.errors.gap)
    return gap, (low, high + tally.errors.optimal)


def _worst_share(tally: Tally) -> Estimate:
    """It is measured by regret, since the least of many noisy shares would be too low."""
    shares = []
    for part in tally.parts if tally.is_optimum else ():
        best, error = 0 if part.bounds is None else float(part.bounds[0]), part.errors.bound
        gap, ends = _regret(part, gaps_or_plain(part))
        if gap is not None and ends and best > error:  # An optimum that may be 0 has no shares.
            low, high = 1 - ends[1] / (best - error), 1 - max(ends[0], 0) / (best + error)
            shares.append([1 - max(gap, 0) / best, low, high])
    if not shares:
        return UNKNOWN
    share, low, high = np.min(shares, axis=0).tolist()
    return share, (min(low, share), max(high, share))


def _mean_queue(tally: Tally) -> Estimate:
    queued, errors = tally.means[:, QUEUED], tally.errors
    return estimate(queued, errors.unseen_bits, errors.queues * float(queued.mean()))


def _delay(tally: Tally, waiting: Floats, delivered: Floats) -> Estimate:
    """Little's law: the mean queue over the mean rate."""
    errors = tally.errors
    bias = errors.queues + errors.rate / (float(tally.bits.mean()) or 1)
    return ratio(waiting, delivered, errors.unseen_bits, bias)


def _relayed_delay(tally: Tally) -> Estimate:
    queued, relayed = tally.means[:, [QUEUED, RELAYED]].T
    return _delay(tally, queued, relayed) if tally.streams is None else UNKNOWN


def _user_delays(tally: Tally) -> Any:
    if tally.streams is None:
        return UNKNOWN
    return [
        [_delay(tally, own[:, WAITING], own[:, DELIVERED]) for own in user]
        for user in np.moveaxis(tally.streams, 0, 2)
    ]


def _outage(tally: Tally) -> Estimate:
    model, shares = tally.network.scenario.system_model, tally.means[:, OUTAGES]
    if not (model and model.checked.has_fixed_rates):
        return UNKNOWN
    return estimate(shares, tally.errors.unseen_chance, tally.errors.queues * float(shares.mean()))


def _dropped(tally: Tally) -> Estimate:
    if tally.streams is None:
        return UNKNOWN
    dropped, arrived = tally.streams.sum(axis=(1, 2))[:, [DROPPED, ARRIVED]].T
    unseen = max(tally.errors.unseen_bits, tally.errors.unseen_chance * float(arrived.mean()))
    return ratio(dropped, arrived, unseen, tally.errors.queues)


_FIGURES = (
    Figure(
        "sum_rate",
        "Sum rate",
        "The mean rate delivered, in both directions together.",
        lambda tally: _rate(tally, tally.bits),
        unit=_RATE,
        better="higher",
        table="scores",
    ),
    Figure(
        "objective",
        "Objective",
        "The mean reward. This is the sum rate less any costs and delay penalty or, with traffic, "
        "minus the mean delay, less a penalty for drops.",
        _objective,
        unit="mean reward",
        often="sum_rate",
        better="higher",
        limits=_ANY,
        table="scores",
    ),
    Figure(
        "share_of_optimum",
        "% of optimum",
        "The objective divided by the optimum. The interval includes the optimum's own error.",
        lambda tally: _share_of_bound(tally) if tally.is_optimum else UNKNOWN,
        style="percent",
        better="higher",
        limits=_ANY,
        table="scores",
    ),
    Figure(
        "share_of_bound",
        "% of bound",
        "The same for the upper bound, which is the optimum where that is known.",
        _share_of_bound,
        often="share_of_optimum",
        style="percent",
        better="higher",
        limits=_ANY,
        table="scores",
    ),
    Figure(
        "worst_share",
        "% on the worst",
        "On random networks, the lowest share of any one network's optimum, in the set played.",
        _worst_share,
        style="percent",
        better="higher",
        limits=_ANY,
        table="scores",
    ),
    Figure(
        "regret",
        "Regret",
        "The optimum less the objective, measured against `optimal` on the same channels.",
        lambda tally: _regret(tally, tally.gaps),
        unit=_RATE,
        better="lower",
        table="scores",
    ),
    Figure(
        "ul_rate",
        "UL rate",
        "The uplink's part of the sum rate. A system model has none.",
        lambda tally: _one_way(tally, UL),
        unit=_RATE,
    ),
    Figure(
        "dl_rate",
        "DL rate",
        "The downlink's part of the sum rate.",
        lambda tally: _one_way(tally, DL),
        unit=_RATE,
    ),
    Figure(
        "outage",
        "Outage probability",
        "In a system model with fixed rates, the share of frames in which no bit moved.",
        _outage,
        style="probability",
        better="lower",
        limits=_CHANCE,
    ),
    Figure(
        "mean_queue",
        "Mean queue",
        "The bits in all buffers together, with the senders' if there is traffic.",
        _mean_queue,
        unit="bits per symbol",
        table=None,
    ),
    Figure(
        "delay",
        "Mean delay",
        "The mean delay of a delivered bit, by Little's law. Without traffic, a bit that is sent "
        "directly has no delay.",
        lambda tally: _delay(tally, tally.means[:, QUEUED], tally.bits),
        unit="frames",
        style="delay",
        better="lower",
    ),
    Figure(
        "relayed_delay",
        "Relayed delay",
        "Without traffic, the mean delay of a bit that went through a buffer.",
        _relayed_delay,
        unit="frames",
        style="delay",
        better="lower",
        table=None,
    ),
    Figure(
        "delay_p99",
        "99th percentile",
        "With traffic, the 99th percentile of delay, if the run was long enough to measure it.",
        measured_percentile,
        unit="frames",
        style="percentile",
        better="lower",
    ),
    Figure(
        "dropped",
        "% dropped",
        "With traffic, the share of the arriving bits that were dropped.",
        _dropped,
        style="percent",
        better="lower",
        limits=_CHANCE,
    ),
    Figure(
        "user_delay",
        "delay",
        "With traffic, each user's mean delays as [UL, DL]. An entry is None if nothing of it was "
        "delivered.",
        _user_delays,
        unit="frames",
        style="delay",
        table="users",
    ),
)
FIGURES = {figure.name: figure for figure in _FIGURES}


def headline(rows: Sequence[Mapping[str, Any]]) -> Figure:
    """The figure that best sums up these results, each a mapping from names to values."""
    have_drops = [row.get("dropped") is not None for row in rows]
    if all(have_drops) and all(row["delay"] is not None for row in rows):
        return FIGURES["delay"]  # Traffic sets the rate, so policies differ in delay.
    is_mixed = any(have_drops) and not all(have_drops)  # The objectives are in different units.
    is_rate = is_mixed or FIGURES["objective"].repeats(rows)
    return FIGURES["sum_rate" if is_rate else "objective"]
