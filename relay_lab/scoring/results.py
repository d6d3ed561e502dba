"""What a comparison returns."""

import dataclasses
from typing import TYPE_CHECKING, Any

from relay_baselines.playing import Totals
from relay_env import Network
from relay_lab.policies.named_policy import NamedPolicy
from relay_lab.report import tables
from relay_lab.report.display import Sheet, ShownAsTables

if TYPE_CHECKING:
    from relay_lab.kinds.backlogged import BackloggedKind

Interval = tuple[float, float]  # (low, high), at 95% confidence
Estimate = tuple[float, Interval] | tuple[None, None]  # A figure and its interval, if known.


@dataclasses.dataclass(frozen=True)
class Result:
    """One policy's figures in a comparison.

    Rates are in bit/s/Hz, which is bits per symbol in each frame. Delays are in frames. Each `ci95`
    is a 95% interval, as (low, high). A figure that is unknown or does not apply is None.

    Attributes:
        policy: The name of the policy's row.
        sum_rate: The mean rate delivered, in both directions together.
        ci95: The interval of `sum_rate`.
        share_of_optimum: The objective divided by the optimum.
        objective: The mean reward. This is the sum rate less any costs and delay penalty or,
            with traffic, minus the mean delay, less a penalty for drops.
        objective_ci95: The interval of `objective`.
        regret: The optimum less the objective, with most of the fading's luck taken out.
        regret_ci95: The interval of `regret`.
        ul_rate: The uplink's part of the sum rate. None for a system model, like `dl_rate`.
        dl_rate: The downlink's part of the sum rate.
        mean_queue: The bits per symbol in all buffers together, with the senders' if there is
            traffic.
        delay: The mean delay of a delivered bit, by Little's law. Without traffic, a bit that is
            sent directly has no delay.
        relayed_delay: The mean delay of a bit that went through the relay. None with traffic.
        shares: For each transmission type, the share of frames that used it. ODBA uses two a frame.
        track: What the policy was told: "analytic", "model-informed" or "model-free". None for a
            user's own policy.
        share_of_optimum_ci95: The interval of `share_of_optimum`, with the optimum's own error.
        delay_ci95: The interval of `delay`.
        relayed_delay_ci95: The interval of `relayed_delay`.
        delay_settled: False if the queues were still rising, so that a longer run would give longer
            delays.
        share_of_bound: The objective divided by the upper bound.
        share_of_bound_ci95: The interval of `share_of_bound`, with the bound's own error.
        delay_p99: With traffic, the 99th percentile of delay, if the run was long enough to measure
            it.
        delay_p99_ci95: The interval of `delay_p99`.
        dropped: With traffic, the share of the arriving bits that were dropped.
        dropped_ci95: The interval of `dropped`.
        user_delay: With traffic, each user's mean delays as [UL, DL]. An entry is None if that flow
            delivered nothing.
        user_delay_ci95: The interval of each entry of `user_delay`.
        delay_p99_at_least: A lower limit on the 99th percentile, given only in place of
            `delay_p99`.
        outage: In a system model with fixed rates, the share of frames in which no bit moved.
        outage_ci95: The interval of `outage`.
        worst_share: On random networks, the lowest share of any one network's optimum.
        worst_share_ci95: The interval of `worst_share` on that network.
    """

    policy: str
    sum_rate: float
    ci95: Interval
    share_of_optimum: float | None
    objective: float
    objective_ci95: Interval
    regret: float | None
    regret_ci95: Interval | None
    ul_rate: float | None
    dl_rate: float | None
    mean_queue: float
    delay: float | None
    relayed_delay: float | None
    shares: dict[str, float]
    track: str | None = None
    share_of_optimum_ci95: Interval | None = None
    delay_ci95: Interval | None = None
    relayed_delay_ci95: Interval | None = None
    delay_settled: bool = True
    share_of_bound: float | None = None
    share_of_bound_ci95: Interval | None = None
    delay_p99: float | None = None
    delay_p99_ci95: Interval | None = None
    dropped: float | None = None
    dropped_ci95: Interval | None = None
    user_delay: list[list[float | None]] | None = None
    user_delay_ci95: list[list[Interval | None]] | None = None
    delay_p99_at_least: float | None = None
    outage: float | None = None
    outage_ci95: Interval | None = None
    worst_share: float | None = None
    worst_share_ci95: Interval | None = None


def interval_name(figure: str) -> str:
    """The name of the field of `Result` that holds this figure's interval."""
    return "ci95" if figure == "sum_rate" else f"{figure}_ci95"


def as_fields(**estimates: Estimate) -> dict[str, Any]:
    """The fields of `Result` for these figures: one for each value, and one for its interval."""
    fields: dict[str, Any] = {}
    for figure, (value, interval) in estimates.items():
        fields |= {figure: value, interval_name(figure): interval}
    return fields


@dataclasses.dataclass(frozen=True)
class Difference:
    """How much better one policy did than another on the same channel draws.

    Attributes:
        policy: The name of the first policy.
        versus: The name of the second policy.
        difference: The first policy's objective less the second's, in the objective's units.
        ci95: Its 95% interval, as (low, high), from the differences in each replica.
    """

    policy: str
    versus: str
    difference: float
    ci95: Interval


@dataclasses.dataclass(frozen=True, repr=False)
class Comparison(ShownAsTables):
    """What `compare` returns. `comparison[name]` is the `Result` of one policy.

    It prints as tables, and a notebook shows it so too. Rates are in bit/s/Hz.

    Attributes:
        network: The network that was played. On a trace, its `trace_span` gives the rows.
        results: Each policy's figures.
        differences: A paired difference for each ordered pair of policies.
        optimum: The best possible long-run objective, or None if it is not known.
        optimum_error: The numerical error of `optimum`.
        ceiling: The sum rate that no policy can beat with any buffers.
        seed: The seed of the channel draws.
        replicas: How many independent simulations each policy played.
        frames: The frames that were counted for each policy, over all replicas.
        warm_up: The frames that each replica played before counting began.
        notes: Caveats on the figures.
        seed_spread: After pooling several trainings, the name of their mean's row (`policy`),
            their own `rows` and `sum_rates`, and the standard deviation of those (`std`).
        upper_bound: A bound on the objective, which is the optimum where that is known.
        upper_bound_error: The sampling and numerical error of `upper_bound`.
        upper_bound_kind: How the bound was found, as in `relay_baselines.UpperBound.kind`.
        headroom: With traffic, how many times these arrivals could be carried with unlimited
            buffers.
        headroom_error: The error of `headroom`.
        networks: With `shadowing_db`, the comparison on each drawn network. The other figures are
            then means over those, and the policies' intervals cover the choice of networks.
    """

    network: Network
    results: list[Result]
    differences: list[Difference]
    optimum: float | None
    optimum_error: float | None
    ceiling: float
    seed: int
    replicas: int
    frames: int
    warm_up: int
    notes: list[str]
    _policies: list[NamedPolicy] = dataclasses.field(repr=False)
    _totals: dict[str, Totals] = dataclasses.field(repr=False)
    _kind: "BackloggedKind" = dataclasses.field(repr=False)
    seed_spread: dict[str, Any] | None = None
    upper_bound: float | None = None
    upper_bound_error: float | None = None
    upper_bound_kind: str | None = None
    headroom: float | None = None
    headroom_error: float | None = None
    networks: list["Comparison"] = dataclasses.field(default_factory=list)

    def __getitem__(self, policy: str) -> Result:
        return {result.policy: result for result in self.results}[policy]

    def difference(self, policy: str, versus: str) -> Difference:
        """Look up the paired difference between two policies' objectives.

        Args:
            policy: The name of one row.
            versus: The name of the row whose objective is subtracted.

        Returns:
            The difference, with its 95% interval.

        Raises:
            KeyError: If the names are not those of two different rows.
        """
        return {(pair.policy, pair.versus): pair for pair in self.differences}[policy, versus]

    def _sheet(self) -> Sheet:
        kind = self._kind
        footnotes = kind.legend(self) + tables.footnotes(self)
        return Sheet(kind.describe(self.network), kind.comparison_tables(self), footnotes)

    def to_dict(self) -> dict[str, Any]:
        """Return what `relay-env compare --json` prints, as values that strict JSON can hold."""
        plain = ["optimum", "optimum_error", "ceiling", "seed", "replicas", "frames", "warm_up"]
        plain += ["upper_bound", "upper_bound_error", "upper_bound_kind"]
        plain += ["headroom", "headroom_error"]
        return {
            "protocol": self.network.protocol.name,
            "scenario": self.network.scenario.to_dict(),
            **{name: getattr(self, name) for name in plain},
            "results": [dataclasses.asdict(result) for result in self.results],
            "differences": [dataclasses.asdict(pair) for pair in self.differences],
            "seed_spread": self.seed_spread,
            "notes": self.notes,
            **({"networks": [part._summary() for part in self.networks]} if self.networks else {}),
        }

    def _summary(self) -> dict[str, Any]:
        """One drawn network's entry in the JSON of a comparison on random networks."""
        return {
            "shadowing_draw": self.network.scenario.shadowing_draw,
            **{name: getattr(self, name) for name in ("optimum", "upper_bound", "ceiling")},
            "objectives": {result.policy: result.objective for result in self.results},
            "objective_errors": {r.policy: r.objective_ci95[1] - r.objective for r in self.results},
        }
