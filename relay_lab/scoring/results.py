"""A comparison's results, as plain data."""

import dataclasses
import itertools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from relay_baselines.playing.bins import bins_of
from relay_env import Network
from relay_lab.policies.named_policy import NamedPolicy
from relay_lab.scoring.figures import FIGURES, Figure, broken_limits
from relay_lab.scoring.intervals import Interval, estimate, margin_of, within
from relay_lab.scoring.percentile import lower_limit
from relay_lab.scoring.tally import Tally

_WAYS = "UL", "DL"
# These columns of a study were released in this order, so they keep it. Newer ones follow them.
_FIRST_COLUMNS = """
    sum_rate ci95 share_of_optimum objective objective_ci95 regret regret_ci95 ul_rate dl_rate
    mean_queue delay relayed_delay track share_of_optimum_ci95 delay_ci95 relayed_delay_ci95
    delay_settled share_of_bound share_of_bound_ci95 delay_p99 delay_p99_ci95 dropped dropped_ci95
    delay_p99_at_least outage outage_ci95 worst_share worst_share_ci95
"""


@dataclasses.dataclass(frozen=True)
class _Row:
    """One policy's figures in a comparison.

    Rates are in bit/s/Hz, which is bits per symbol in each frame. Delays are in frames. Each `ci95`
    is a 95% interval, as (low, high). A figure that is unknown or does not apply is None.

    Attributes:
        policy: The name of the policy's row.
        track: What the policy was told: "analytic", "model-informed" or "model-free". None for a
            user's own policy.
        shares: For each transmission type, the share of frames that used it. ODBA uses two a frame.
        delay_settled: False if some queue had not reached its long-run state. The intervals may
            then miss the long-run figures, above all the delays.
        delay_p99_at_least: A lower limit on the 99th percentile, given only in place of
            `delay_p99`.
        within_limits: False if some mean passes the model's limit on it by over 1.5 times its
            margin. The policy then has no share and no regret. None if the model has no limits.
        distributions: For each buffer and variable, by name, the `shares` of the frames that it
            spent at each of its `values`, or else between each pair of `edges`. A last edge of
            None is infinite. On random networks, each of `networks` has its own.
    """

    policy: str
    track: str | None
    shares: dict[str, float]
    delay_settled: bool
    delay_p99_at_least: float | None
    within_limits: bool | None
    distributions: dict[str, dict[str, list]] | None


def _with_figures() -> type:
    """The dataclass `Result`: a `_Row` with a field for each figure, and one for its interval."""
    meanings: dict[str, str] = {}
    for name, figure in FIGURES.items():
        meaning = " ".join(str(figure.measure.__doc__).split())
        meanings |= {name: meaning, figure.interval_name: f"The interval of `{name}`."}
    made = dataclasses.make_dataclass("Result", list(meanings), bases=(_Row,), frozen=True)
    text, _, indent = str(_Row.__doc__).rpartition("\n")  # Some Pythons strip a docstring's indent.
    lines = [f"{indent}    {name}: {meaning}" for name, meaning in meanings.items()]
    made.__doc__, made.__module__ = "\n".join([text, *lines, indent]), __name__
    return made


Result: Any = _with_figures()


class Entry(NamedTuple):
    """One number of a result. A figure has one, or one for each name, or user and direction."""

    figure: Figure
    title: str  # in a table
    column: str  # in a file
    value: Any
    interval: Any


def entries_of(result: Result) -> Iterator[Entry]:
    """Every figure of a result, as a flat list. A figure that it lacks has the value None."""
    for name, figure in FIGURES.items():
        value, interval = getattr(result, name), getattr(result, figure.interval_name)
        if figure.table == "means":
            for own in value or ():
                title, column = f"{figure.title} {own}", f"{name}_{own}"
                yield Entry(figure, title, column, value[own], interval[own])
        elif figure.table == "users":
            for user, way in itertools.product(range(len(value or ())), range(2)):
                title = f"U{user + 1} {_WAYS[way]} {figure.title}"
                column = title.lower().replace(" ", "_")
                yield Entry(figure, title, column, value[user][way], interval[user][way])
        else:
            yield Entry(figure, figure.title, name, value, interval)


def as_columns(result: Result) -> dict[str, Any]:
    """A result as one row of a file, less its name and its shares. An interval gets two columns."""
    fields = {name: getattr(result, name) for name in _FIRST_COLUMNS.split()}
    for figure, _, column, value, interval in entries_of(result):
        ends = figure.interval_name if column == figure.name else f"{column}_ci95"
        fields |= {column: value, ends: interval}
    row = {}
    for name, value in fields.items():
        if name.endswith("ci95"):
            row[f"{name}_low"], row[f"{name}_high"] = value or (None, None)
        else:
            row[name] = value
    return row | {"within_limits": result.within_limits}


def figure_fields(estimates: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of `Result` for these estimates by name, each kept within its figure's limits."""

    def split(found: Any, limits: Interval) -> tuple:
        if isinstance(found, dict):
            return tuple(
                dict(zip(found, each, strict=True)) for each in split([*found.values()], limits)
            )
        if not isinstance(found, list):
            return within(limits, found)
        values, intervals = zip(*(split(each, limits) for each in found), strict=True)
        return list(values), list(intervals)

    fields = {}
    for name, figure in FIGURES.items():
        fields[name], fields[figure.interval_name] = split(estimates[name], figure.limits)
    return fields


def result_of(name: str, track: str | None, tally: Tally) -> Result:
    """Every figure that a policy's tally gives."""
    shares = dict(zip(tally.network.protocol.modes, tally.modes.tolist(), strict=True))
    fields = figure_fields({each: figure.measure(tally) for each, figure in FIGURES.items()})
    model = tally.network.scenario.system_model
    is_within = not broken_limits(tally) if model and model.layout.limits else None
    caveats = tally.is_settled, lower_limit(tally), is_within
    return Result(name, track, shares, *caveats, _distributions(tally), **fields)


def _distributions(tally: Tally) -> dict[str, dict[str, list]] | None:
    if tally.totals is None:
        return None
    network = tally.network
    model = network.scenario.system_model
    names = model.layout.state_names if model else network.protocol.buffer_names
    each = zip(names, bins_of(network), tally.totals.levels, strict=True)
    return {name: bins.distribution(counts) for name, bins, counts in each}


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


def paired_differences(tallies: Mapping[str, Tally]) -> list[Difference]:
    """A difference for each ordered pair of policies, from their rewards on the same draws."""
    differences = []
    for (first, ours), (second, theirs) in itertools.permutations(tallies.items(), 2):
        bias = ours.errors.reward_bias + theirs.errors.reward_bias
        found = estimate(ours.rewards - theirs.rewards, ours.errors.unseen_reward, bias)
        differences.append(Difference(first, second, *found))
    return differences


@dataclasses.dataclass(frozen=True, repr=False)
class ComparisonData:
    """The fields of a `relay_lab.Comparison`, which describes them and adds only printing."""

    network: Network
    results: list[Result]
    differences: list[Difference]
    optimum: float | None
    optimum_error: float | None
    ceiling: float | None
    seed: int
    replicas: int
    frames: int
    warm_up: int
    notes: list[str]
    _policies: list[NamedPolicy] = dataclasses.field(repr=False)
    _tallies: dict[str, Tally] = dataclasses.field(repr=False)
    seed_spread: dict[str, Any] | None = None
    upper_bound: float | None = None
    upper_bound_error: float | None = None
    upper_bound_kind: str | None = None
    headroom: float | None = None
    headroom_error: float | None = None
    networks: list[Any] = dataclasses.field(default_factory=list)
    states: int | None = None
    multipliers: dict[str, float] | None = None
    method: str = "simulation"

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

    def to_dict(self) -> dict[str, Any]:
        """Return what `relay-env compare --json` prints, as values that strict JSON can hold."""
        values = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        network, parts = values.pop("network"), values.pop("networks")
        for name in ("results", "differences"):
            values[name] = list(map(dataclasses.asdict, values[name]))
        if parts:
            values["networks"] = [part._summary() for part in parts]
        return {"protocol": network.protocol.name, "scenario": network.scenario.to_dict(), **values}

    def _summary(self) -> dict[str, Any]:
        """One drawn network's entry in the JSON of a comparison on random networks."""
        return {
            "shadowing_draw": self.network.scenario.shadowing_draw,
            **{name: getattr(self, name) for name in ("optimum", "upper_bound", "ceiling")},
            "objectives": {result.policy: result.objective for result in self.results},
            "objective_errors": {
                r.policy: margin_of(r.objective, r.objective_ci95) for r in self.results
            },
        }
