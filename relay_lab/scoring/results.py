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

Interval = tuple[float, float]


@dataclasses.dataclass(frozen=True)
class Result:
    """Rates are in bit/s/Hz, delays in frames, and intervals are 95%."""

    policy: str
    sum_rate: float
    ci95: Interval
    share_of_optimum: float | None  # the objective over the optimum
    objective: float  # the sum rate less the delay penalty
    objective_ci95: Interval
    regret: float | None
    regret_ci95: Interval | None
    ul_rate: float
    dl_rate: float
    mean_queue: float  # bits per symbol, in all buffers together
    delay: float | None  # of a delivered bit, by Little's law; a direct bit waits 0
    relayed_delay: float | None  # of a relayed bit
    shares: dict[str, float]  # of the frames that use each transmission type
    track: str | None = None  # what it was told; None for a user's own policy
    share_of_optimum_ci95: Interval | None = None  # covers the optimum's error too
    delay_ci95: Interval | None = None
    relayed_delay_ci95: Interval | None = None
    delay_settled: bool = True  # if not, the queues and delays would be larger in a longer run
    share_of_bound: float | None = None  # the objective over the upper bound
    share_of_bound_ci95: Interval | None = None
    # With traffic. The objective is then the mean reward, and queues include the senders'.
    delay_p99: float | None = None  # None if the run was too short to measure it
    delay_p99_ci95: Interval | None = None
    dropped: float | None = None  # the share of the bits that arrived
    dropped_ci95: Interval | None = None
    user_delay: Any = None  # for each user, [UL, DL]; None for a flow that delivered nothing
    user_delay_ci95: Any = None
    delay_p99_at_least: float | None = None  # a lower limit, given only in place of delay_p99


def interval_name(figure: str) -> str:
    return "ci95" if figure == "sum_rate" else f"{figure}_ci95"


@dataclasses.dataclass(frozen=True)
class Difference:
    """`policy`'s objective less `versus`'s, paired by replica."""

    policy: str
    versus: str
    difference: float
    ci95: Interval


@dataclasses.dataclass(frozen=True, repr=False)
class Comparison(ShownAsTables):
    """The policies' results, by name. It prints as tables, and a notebook shows it so too."""

    network: Network
    results: list[Result]
    differences: list[Difference]
    optimum: float | None
    optimum_error: float | None
    ceiling: float
    seed: int
    replicas: int
    frames: int  # counted, for each policy
    warm_up: int
    notes: list[str]
    _policies: list[NamedPolicy] = dataclasses.field(repr=False)
    _totals: dict[str, Totals] = dataclasses.field(repr=False)
    _kind: "BackloggedKind" = dataclasses.field(repr=False)
    seed_spread: dict[str, Any] | None = None  # from `train --seeds`
    upper_bound: float | None = None  # on the objective: the optimum, where that is known
    upper_bound_error: float | None = None
    upper_bound_kind: str | None = None
    headroom: float | None = None  # with traffic
    headroom_error: float | None = None

    def __getitem__(self, policy: str) -> Result:
        return {result.policy: result for result in self.results}[policy]

    def difference(self, policy: str, versus: str) -> Difference:
        return {(pair.policy, pair.versus): pair for pair in self.differences}[policy, versus]

    def _sheet(self) -> Sheet:
        kind = self._kind
        footnotes = kind.legend(self) + tables.footnotes(self)
        return Sheet(kind.describe(self.network), kind.comparison_tables(self), footnotes)

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON values: what `relay-env compare --json` prints."""
        plain = ["optimum", "optimum_error", "ceiling", "seed", "replicas", "frames", "warm_up"]
        plain += [
            "upper_bound",
            "upper_bound_error",
            "upper_bound_kind",
            "headroom",
            "headroom_error",
        ]
        return {
            "protocol": self.network.protocol.name,
            "scenario": self.network.scenario.to_dict(),
            **{name: getattr(self, name) for name in plain},
            "results": [dataclasses.asdict(result) for result in self.results],
            "differences": [dataclasses.asdict(pair) for pair in self.differences],
            "seed_spread": self.seed_spread,
            "notes": self.notes,
        }
