"""How the lab solves, scores and shows the protocols with traffic, where delay is the score."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from relay_baselines import headroom, tune_lambdas
from relay_env import Network
from relay_lab.kinds.backlogged import BackloggedKind
from relay_lab.report import tables
from relay_lab.report.formatting import MISSING, Rows, percent, plus_minus, with_margin
from relay_lab.scoring import notes
from relay_lab.scoring.results import Comparison, Result
from relay_lab.scoring.traffic import TrafficReference, on_headroom

if TYPE_CHECKING:
    from relay_lab.solving import Solution

_MOST_USERS_SHOWN = 8


class TrafficKind(BackloggedKind):
    """No optimum is known with traffic. The headroom says how heavy the load is instead."""

    reference = TrafficReference
    near_best = 1.2  # Policies differ far more in delay than in rate.

    def watched_policy(self, network: Network) -> str:
        return "hops"

    def training_warnings(self, network: Network) -> Iterator[str]:
        if (spare := headroom(network)).factor < 1:
            yield next(on_headroom(network, spare))

    def solve(self, network: Network, method: str, progress: Callable[[str], None]) -> dict:
        tuning, spare = tune_lambdas(network, method), headroom(network)
        caveats = [*notes.on_scenario(network.scenario, []), *on_headroom(network, spare)]
        return {"tuning": tuning, "optimum": None, "notes": caveats, "headroom": spare}

    def solution_rows(self, solution: "Solution") -> Rows:
        spare = solution.headroom
        assert spare
        return [
            ["Headroom (times these arrivals)", f"{spare.factor:#.5g} ± {spare.error:.1g}"],
            *([f"{name}, if backlogged", value] for name, value in self.price_rows(solution)),
        ]

    def comparison_tables(self, comparison: Comparison) -> list[Rows]:
        scores, details = super().comparison_tables(comparison)
        return [scores, tables.by_policy(comparison, _user_delay_columns(comparison)), details]

    def score_columns(self, comparison: Comparison) -> tables.Columns:
        results = comparison.results
        return tables.track_column(comparison) | {
            "Mean delay": [tables.delay_text(r, r.delay, r.delay_ci95) for r in results],
            "99th percentile": [_percentile_text(r) for r in results],
            "% dropped": [percent(r.dropped, r.dropped_ci95, 2) for r in results],
        }

    def detail_columns(self, comparison: Comparison) -> tables.Columns:
        return {
            "Reward": [with_margin(r.objective, r.objective_ci95, 2) for r in comparison.results],
            **tables.difference_column(comparison, "hops", 2),
            **tables.sum_rate_column(comparison),
            **tables.mode_columns(comparison),
        }

    def legend(self, comparison: Comparison) -> list[str]:
        factor = plus_minus(comparison.headroom or 0, comparison.headroom_error or 0, 3)
        lines = [
            f"Headroom {factor}: with unlimited buffers, that many times these arrivals could be "
            "carried.",
            "Delays are of the bits that were not dropped. The reward is minus the mean delay, "
            "less a penalty for drops.",
        ]
        if comparison.network.scenario.users > _MOST_USERS_SHOWN:
            lines.append(f"The first {_MOST_USERS_SHOWN} users are shown. The JSON has them all.")
        return lines

    def charts(self, network: Network) -> list[str]:
        return ["delays", "learning", "shares", "queues"]

    def objective_label(self, is_penalised: bool) -> str:
        return "Mean reward (−frames of delay)"

    def objective_limit(self, comparison: Comparison) -> None:
        return None

    def study_figure(self, rows: list[dict[str, Any]]) -> tuple[str, str]:
        # A policy that delivered nothing has no delay, but it still has a reward.
        if any(row["delay"] is None for row in rows):
            return super().study_figure(rows)
        return "delay", "Mean delay (frames)"


def _user_delay_columns(comparison: Comparison) -> tables.Columns:
    return {
        f"U{user + 1} {direction} delay": [
            tables.delay_text(r, r.user_delay[user][way], r.user_delay_ci95[user][way])
            for r in comparison.results
            if r.user_delay and r.user_delay_ci95
        ]
        for user in range(min(comparison.network.scenario.users, _MOST_USERS_SHOWN))
        for way, direction in enumerate(("UL", "DL"))
    }


def _percentile_text(result: Result) -> str:
    if result.delay_p99_at_least is not None:
        return f"at least {result.delay_p99_at_least:.0f}"
    if result.delay_p99_ci95 is None:
        return MISSING
    low, high = result.delay_p99_ci95
    return f"{result.delay_p99:.0f} ({low:.0f}–{high:.0f})"
