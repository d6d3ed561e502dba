"""The figures that a policy can have. Each is described here, and nowhere else.

A function under `@figure` measures one from a policy's tally. It returns the value and its 95%
interval, or `UNKNOWN` where the figure does not apply. Its name becomes a field of `Result`, and so
a key of the JSON and a column of a study. Its docstring describes that field in the reference. The
figure also gets a column in the tables, in the order of this file, and is averaged over seeds.
On random networks it is called again, with a tally in which each network is one observation.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from relay_baselines.playing.state_loop import DROPPED_BITS
from relay_baselines.playing.totals import DL, OUTAGES, QUEUED, RELAYED, UL
from relay_baselines.sampling import half_width
from relay_baselines.traffic import ARRIVED, DELIVERED, DROPPED, WAITING
from relay_env.models import Limit, StateProtocol
from relay_env.numerics import Floats
from relay_lab.scoring.intervals import UNKNOWN, Estimate, Interval, estimate, ratio, within
from relay_lab.scoring.percentile import measured_percentile
from relay_lab.scoring.tally import Tally, gaps_or_shortfalls

_UNLIMITED, _POSITIVE, _CHANCE = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0)
_RATE = {"unit": "bit/s/Hz", "style": "rate"}
_SCORE = {"better": "higher", "limits": _UNLIMITED, "table": "scores"}
_SHARE = _SCORE | {"style": "percent"}
_DELAY = {"unit": "frames", "style": "delay", "better": "lower"}
_ROUGHEST_SHARE = 0.1  # of a network's optimum: the most that unseen events may be worth
_ROUNDING = 1e-3  # of what unseen events may bring, which is then about 1e-9 of a reward
# A mean must pass a limit by this many half-widths. With 1, a policy that just keeps a limit, as
# the best one does, would be marked in one run of 40. With this it is one of 600.
_SURE = 1.5
_UNCUT = 0.95  # the share of the replicas whose means are left whole in a second test of a limit
Measure = Callable[[Tally], Any]


@dataclasses.dataclass(frozen=True)
class Figure:
    """One figure, such as the sum rate.

    Attributes:
        measure: The function. For a figure of each user it gives a list [UL, DL] for each user,
            and for one of each name a dict.
        title: The heading of its column.
        unit: Its unit, if it has one.
        style: How it is written. A "rate" gets as many decimals as the network's rates need.
        better: Whether "higher" or "lower" is better, if either is.
        limits: The least and the most that it can be. Its interval is kept within them.
        table: The table that shows it, or None if only files hold it.
        same_as: Another figure. Where the two are equal, this one is left out of the table.
    """

    measure: Measure
    title: str
    unit: str = ""
    style: Literal["number", "rate", "percent", "probability", "delay", "percentile"] = "number"
    better: Literal["higher", "lower"] | None = None
    limits: Interval = _POSITIVE
    table: Literal["scores", "details", "users", "means"] | None = "details"
    same_as: str | None = None

    @property
    def name(self) -> str:
        """Its field in `Result`."""
        return self.measure.__name__

    @property
    def interval_name(self) -> str:
        """The field of `Result` that holds its interval."""
        return "ci95" if self.name == "sum_rate" else f"{self.name}_ci95"

    def repeats(self, rows: Sequence[Mapping[str, Any]]) -> bool:
        """Whether it equals the figure `same_as` in all these results, each a mapping of fields."""
        if not self.same_as:
            return False
        pairs = [(row[self.name], row[self.same_as]) for row in rows]
        return all(a is b or (None not in (a, b) and math.isclose(a, b)) for a, b in pairs)

    @property
    def label(self) -> str:
        """The label of an axis that shows it."""
        return f"{self.title} ({self.unit})" if self.unit else self.title


FIGURES: dict[str, Figure] = {}


def figure(title: str, **described: Any) -> Callable[[Measure], Measure]:
    """List the decorated function in `FIGURES`. The arguments are attributes of `Figure`."""

    def listed(measure: Measure) -> Measure:
        FIGURES[measure.__name__] = Figure(measure, title, **described)
        return measure

    return listed


@figure("Sum rate", better="higher", table="scores", **_RATE)
def sum_rate(tally: Tally) -> Estimate:
    """The mean rate delivered, in both directions together. A model may deliver nothing."""
    model = tally.network.scenario.system_model
    return UNKNOWN if model and not model.layout.delivers else _rate(tally, tally.bits)


@figure("Objective", unit="reward", style="rate", same_as="sum_rate", **_SCORE)
def objective(tally: Tally) -> Estimate:
    """The mean reward. This is the sum rate less any costs and delay penalty or, with traffic,
    minus the mean delay, less a penalty for drops."""
    return estimate(tally.rewards, tally.errors.unseen_reward, tally.errors.reward_bias)


@figure("% of optimum", **_SHARE)
def share_of_optimum(tally: Tally) -> Estimate:
    """The objective divided by the optimum. The interval includes the optimum's own error."""
    return share_of_bound(tally) if tally.is_optimum else UNKNOWN


@figure("% of bound", **_SHARE, same_as="share_of_optimum")
def share_of_bound(tally: Tally) -> Estimate:
    """The objective divided by the upper bound, which is the optimum where that is known."""
    if tally.bounds is None or broken_limits(tally):
        return UNKNOWN
    if (bound := float(tally.bounds.mean())) <= _least_bound(tally):
        return UNKNOWN
    share, errors = float(tally.rewards.mean()) / bound, tally.errors
    bias = errors.reward_bias + abs(share) * errors.bound_error
    _, (low, high) = estimate(tally.rewards - share * tally.bounds, errors.unseen_reward, bias)
    return share, (share + low / bound, share + high / bound)


def _least_bound(tally: Tally) -> float:
    """A share of a bound that is 0 or less would mislead. So would one that may be rounding."""
    has_state = isinstance(tally.network.protocol, StateProtocol)
    return 2 * tally.errors.bound_error + _ROUNDING * tally.errors.unseen_reward if has_state else 0


@figure("% on the worst", **_SHARE)
def worst_share(tally: Tally) -> Estimate:
    """On random networks, the lowest share of any one network's optimum, in the set played."""
    if not (tally.parts and tally.is_optimum) or broken_limits(tally):
        return UNKNOWN
    shares = []
    for part in filter(has_a_share, tally.parts):
        # It is measured by regret, since the least of many noisy shares would be too low.
        gap, ends = within(_POSITIVE, _gap(part, gaps_or_shortfalls(part)))
        assert gap is not None and ends and part.bounds is not None
        best, error = part.bounds[0], part.errors.bound_error
        shares.append([1 - gap / best, 1 - ends[1] / (best - error), 1 - ends[0] / (best + error)])
    if not shares:
        return UNKNOWN
    share, low, high = np.min(shares, axis=0).tolist()
    return share, (low, high)


def has_a_share(tally: Tally) -> bool:
    """Whether a network's optimum stands far enough above 0 for a share of it to be measured."""
    doubt = tally.errors.bound_error + tally.errors.unseen_reward / _ROUGHEST_SHARE
    return tally.bounds is not None and bool(tally.bounds[0] > doubt)


@figure("Regret", better="lower", table="scores", **_RATE)
def regret(tally: Tally) -> Estimate:
    """The optimum less the objective, measured against `optimal` on the same channels."""
    return UNKNOWN if broken_limits(tally) else _gap(tally, tally.gaps)


@figure("UL rate", **_RATE)
def ul_rate(tally: Tally) -> Estimate:
    """The uplink's part of the sum rate. A system model has none."""
    return UNKNOWN if tally.network.scenario.system_model else _rate(tally, tally.means[:, UL])


@figure("DL rate", **_RATE)
def dl_rate(tally: Tally) -> Estimate:
    """The downlink's part of the sum rate."""
    return UNKNOWN if tally.network.scenario.system_model else _rate(tally, tally.means[:, DL])


@figure("Outage probability", style="probability", better="lower", limits=_CHANCE)
def outage(tally: Tally) -> Estimate:
    """In a system model with fixed rates, the share of frames in which no bit moved."""
    model, shares = tally.network.scenario.system_model, tally.means[:, OUTAGES]
    if not (model and model.checked.has_fixed_rates):
        return UNKNOWN
    if not (model.layout.buffers or model.layout.is_flow_only):  # Its variables hold its packets.
        return UNKNOWN
    if tally.unseen_outage:
        mean, (low, high) = estimate(shares)
        return mean, (low - tally.unseen_outage[0], high + tally.unseen_outage[1])
    return estimate(
        shares, tally.errors.unseen_chance, tally.errors.queue_bias * float(shares.mean())
    )


@figure("Mean queue", unit="bits per symbol", table=None)
def mean_queue(tally: Tally) -> Estimate:
    """The bits in all buffers together, with the senders' if there is traffic."""
    if _has_no_queues(tally):
        return UNKNOWN
    queued = tally.means[:, QUEUED]
    return estimate(queued, tally.errors.unseen_bits, _waiting_bias(tally) * float(queued.mean()))


@figure("Mean delay", **_DELAY)
def delay(tally: Tally) -> Estimate:
    """The mean delay of a delivered bit, by Little's law. Without traffic, a bit that is sent
    directly has no delay."""
    return _littles_law(tally, tally.means[:, QUEUED], tally.bits)


@figure("Relayed delay", **_DELAY, table=None)
def relayed_delay(tally: Tally) -> Estimate:
    """Without traffic, the mean delay of a bit that went through a buffer."""
    queued, relayed = tally.means[:, [QUEUED, RELAYED]].T
    return _littles_law(tally, queued, relayed) if tally.streams is None else UNKNOWN


@figure("99th percentile", unit="frames", style="percentile", better="lower")
def delay_p99(tally: Tally) -> Estimate:
    """With traffic, the 99th percentile of delay, if the run was long enough to measure it."""
    return measured_percentile(tally)


@figure("% dropped", style="percent", better="lower", limits=_CHANCE)
def dropped(tally: Tally) -> Estimate:
    """With traffic, the share of the arriving bits that were dropped. In a model with state, the
    share of those that were dropped or delivered."""
    if _may_drop(tally):
        lost = tally.means[:, DROPPED_BITS]
        return ratio(lost, lost + tally.bits, tally.errors.unseen_bits, tally.errors.queue_bias)
    if tally.streams is None:
        return UNKNOWN
    lost, arrived = tally.streams.sum(axis=(1, 2))[:, [DROPPED, ARRIVED]].T
    unseen = max(tally.errors.unseen_bits, tally.errors.unseen_chance * float(arrived.mean()))
    return ratio(lost, arrived, unseen, tally.errors.queue_bias)


@figure("delay", unit="frames", style="delay", table="users")
def user_delay(tally: Tally) -> Estimate | list[list[Estimate]]:
    """With traffic, each user's mean delays as [UL, DL]. An entry is None if nothing of it was
    delivered."""
    if tally.streams is None:
        return UNKNOWN
    return [
        [_littles_law(tally, own[:, WAITING], own[:, DELIVERED]) for own in user]
        for user in np.moveaxis(tally.streams, 0, 2)
    ]


@figure("Drop rate", better="lower", **_RATE)
def drop_rate(tally: Tally) -> Estimate:
    """In a model with state, the bits that are dropped in a frame."""
    return _rate(tally, tally.means[:, DROPPED_BITS]) if _may_drop(tally) else UNKNOWN


@figure("Mean", table="means", limits=_UNLIMITED)
def means(tally: Tally) -> Estimate | dict[str, Estimate]:
    """In a system model, by name: the mean of each measure and named flow, and of each buffer's
    level and each variable at the start of a frame."""
    protocol, errors, found = tally.network.protocol, tally.errors, {}
    share = errors.queue_bias if tally.named_bias is None else tally.named_bias
    for name, (values, size) in tally.named.items():
        bias = share * (abs(float(values.mean())) + size)
        limits = _UNLIMITED
        if name in protocol.buffer_names:
            limits = 0, float(protocol.buffer_sizes[protocol.buffer_names.index(name)])
        elif variable := tally.network.scenario.system_model.layout.variables.get(name):
            limits = variable.low, variable.high
        else:  # Bits that the buffers kept or gave up are missing from the flows, or extra.
            bias += errors.rate_bias * size / tally.network.protocol_as(StateProtocol).typical_rate
        found[name] = within(limits, estimate(values, errors.unseen_chance * size, bias))
    return found or UNKNOWN


def broken_limits(tally: Tally) -> list[Limit]:
    """The limits on means that the policy surely breaks."""
    model = tally.network.scenario.system_model
    if not (model and model.layout.limits):
        return []
    found: Any = means(tally)

    def is_broken(limit: Limit) -> bool:
        mean, (low, high) = found[limit.name]
        uses = limit.sign * (tally.named[limit.name][0] - limit.bound)
        margin = mean - low if limit.sign > 0 else high - mean
        # A huge use can widen the margin enough to hide itself. To cut it only lowers the mean.
        cut = np.minimum(uses, np.quantile(uses, _UNCUT))
        cut_margin = half_width(cut) + max(margin - half_width(uses), 0)
        return bool(uses.mean() > _SURE * margin or cut.mean() > _SURE * cut_margin)

    return list(filter(is_broken, model.layout.limits))


def _has_no_queues(tally: Tally) -> bool:
    protocol = tally.network.protocol
    return isinstance(protocol, StateProtocol) and not protocol.buffer_names


def _may_drop(tally: Tally) -> bool:
    protocol = tally.network.protocol
    return isinstance(protocol, StateProtocol) and protocol.checked.changes_buffers


def _rate(tally: Tally, bits: Floats) -> Estimate:
    return estimate(bits, tally.errors.unseen_bits, tally.errors.rate_bias)


def _gap(tally: Tally, gaps: Floats | None) -> Estimate:
    if gaps is None:
        return UNKNOWN
    gap, (low, high) = estimate(gaps, tally.errors.unseen_reward, tally.errors.gap_bias)
    return gap, (low, high + tally.errors.optimal_loss)


def _littles_law(tally: Tally, waiting: Floats, delivered: Floats) -> Estimate:
    if _has_no_queues(tally):
        return UNKNOWN
    return ratio(waiting, delivered, tally.errors.unseen_bits, _waiting_bias(tally))


def _waiting_bias(tally: Tally) -> float:
    """The share by which the waiting may be off, from the empty start and from the run's ends."""
    return tally.errors.queue_bias + tally.errors.rate_bias / (float(tally.bits.mean()) or 1)


def headline(rows: Sequence[Mapping[str, Any]]) -> Figure:
    """The figure that best sums up these results, each a mapping from names to values."""
    if any(row.get("drop_rate") is not None or row["sum_rate"] is None for row in rows):
        return FIGURES["objective"]  # A model with state says for itself what counts.
    have_drops = [row.get("dropped") is not None for row in rows]
    if all(have_drops) and all(row["delay"] is not None for row in rows):
        return FIGURES["delay"]  # Traffic sets the rate, so policies differ in delay.
    is_mixed = any(have_drops) and not all(have_drops)  # The objectives are in different units.
    is_rate = is_mixed or FIGURES["objective"].repeats(rows)
    return FIGURES["sum_rate" if is_rate else "objective"]
