"""How the lab solves, scores and shows the paper's protocols, whose senders always have data."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from relay_baselines import holdout, planner_rate, solve_optimum, tune_lambdas, upper_bound
from relay_baselines.memory import BOUND_KINDS
from relay_baselines.sampling import reporting_to
from relay_env import Network, Scenario
from relay_lab.report import tables
from relay_lab.report.formatting import RATE_LABEL, Rows, percent, plus_minus, with_margin
from relay_lab.scoring import notes
from relay_lab.scoring.reference import Reference
from relay_lab.scoring.results import Comparison

if TYPE_CHECKING:
    from relay_lab.solving import Solution


class BackloggedKind:
    """Everything in the lab that depends on the kind. Other kinds override what differs."""

    # The class that measures a comparison's policies, and finds what to score them against.
    reference = Reference
    # Learning curves are drawn with the baselines that are within this fraction of the best score.
    near_best = 0.15
    # The titles of two columns, and the baseline that the table's gains are over.
    rate_title, bound_title, versus = "Sum rate", "% of bound", "paper"

    def describe(self, network: Network) -> str:
        """A title: the protocol, its size, and each setting that differs from the default."""
        scenario, defaults = network.scenario, Scenario().with_traffic().to_dict()
        parts = [
            f"{network.protocol.title}, {scenario.users} user{'s' if scenario.users > 1 else ''}",
            f"buffers {scenario.ul_buffer:g}/{scenario.dl_buffer:g}",
        ]
        # Arrival rates are shown even when they are the defaults.
        defaults |= {"ul_arrivals": None, "dl_arrivals": None}
        hidden = {"ul_buffer", "dl_buffer", "trace"}
        if scenario.trace:
            rows = scenario.trace_rows
            parts.append(f"trace rows {rows.start + 1:,} to {rows.stop:,}")
            hidden |= {"trace_span", "ue_relay_db", "ue_bs_db", "relay_bs_db"}
        for name, value in scenario.to_dict().items():
            if name not in hidden and value != defaults.get(name):
                parts.append(f"{name} {value if len(str(value)) < 60 else '(one a link)'}")
        return ", ".join(parts)

    def watched_policy(self, network: Network) -> str:
        """The policy that `watch` plays if none is named."""
        return "optimal"

    def training_warnings(self, network: Network) -> Iterable[str]:
        """What a user should know about this network before spending time on training."""
        return ()

    # The `solve` command

    def solve(self, network: Network, method: str, progress: Callable[[str], None]) -> dict:
        """The fields of the network's `Solution`, apart from `network`."""
        scenario, tuning = network.scenario, tune_lambdas(network, method)
        optimum = solve_optimum(network) if scenario.independent_frames else None
        with reporting_to(progress):
            bound, (rate, ci95) = upper_bound(network), planner_rate(network)
        caveats = [*notes.on_scenario(scenario, []), *notes.on_bound(network, bound)]
        if scenario.trace:
            caveats.append(holdout.optimistic("The planner"))
        solved = {"tuning": tuning, "optimum": optimum, "notes": caveats, "bound": bound}
        return solved | {"planner_rate": rate, "planner_ci95": ci95}

    def price_json(self, solution: "Solution") -> dict[str, Any]:
        """The keys of a solution's JSON that give its prices. All kinds share the other keys."""
        tuning = solution.tuning
        return {"lambdas": tuning.lambdas.tolist(), "paper_optimum": tuning.paper_optimum}

    def price_rows(self, solution: "Solution") -> Rows:
        """The rows of a solution's table that give its prices and the rates that they imply."""
        tuning = solution.tuning
        pairs = tuning.lambdas.reshape(-1, 2)
        rows = [
            [f"λ of U{user}" if len(pairs) > 1 else "λ", f"{ul:.4f}, {dl:.4f}"]
            for user, (ul, dl) in enumerate(pairs, start=1)
        ]
        rows.append(["Paper optimum (infinite, balanced buffers)", f"{tuning.paper_optimum:#.5g}"])
        return [*rows, ["Ceiling (any buffers)", f"{tuning.ceiling:#.5g}"]]

    def solution_rows(self, solution: "Solution") -> Rows:
        """A solution's table, without its header. Each row is a name and a value."""
        bound, rate, ci95 = solution.bound, solution.planner_rate, solution.planner_ci95
        assert bound and ci95 and rate is not None
        less = ", less the delay penalty" if solution.network.scenario.delay_penalty else ""
        best, player = f"Optimum (these buffers{less})", "Its policy"
        if solution.optimum is None:
            best, player = f"Upper bound ({BOUND_KINDS[bound.kind]}{less})", "The planner"
        return [
            *self.price_rows(solution),
            [best, f"{bound.rate:#.5g} ± {bound.error:.1g}"],
            [f"{player}, played on fresh channels", f"{rate:#.5g} ± {ci95[1] - rate:.1g}"],
        ]

    # The `compare` command

    def comparison_tables(self, comparison: Comparison) -> list[Rows]:
        """A comparison's tables, each with one row for each policy."""
        parts = self.score_columns(comparison), self.detail_columns(comparison)
        return [tables.by_policy(comparison, columns) for columns in parts]

    def has_costs(self, network: Network) -> bool:
        """Whether the objective differs from the rate."""
        return bool(network.scenario.delay_penalty)

    def score_columns(self, comparison: Comparison) -> tables.Columns:
        """The first table: how well each policy did."""
        results, digits = comparison.results, tables.digits_for(comparison)
        columns = tables.track_column(comparison)
        (columns[self.rate_title],) = tables.sum_rate_column(comparison).values()
        if self.has_costs(comparison.network):
            objectives = [with_margin(r.objective, r.objective_ci95, digits) for r in results]
            columns["Objective"] = objectives
        share = self.bound_title if comparison.optimum is None else "% of optimum"
        columns[share] = [percent(r.share_of_bound, r.share_of_bound_ci95) for r in results]
        columns |= tables.worst_share_column(comparison)
        columns["Regret"] = [with_margin(r.regret, r.regret_ci95, digits) for r in results]
        return columns | tables.difference_column(comparison, self.versus, digits)

    def detail_columns(self, comparison: Comparison) -> tables.Columns:
        """The second table: what each policy carried, how late, and by which transmissions."""
        results, digits = comparison.results, tables.digits_for(comparison)
        return {
            "UL rate": [f"{r.ul_rate:.{digits}f}" for r in results],
            "DL rate": [f"{r.dl_rate:.{digits}f}" for r in results],
            "Delay": [tables.delay_text(r, r.delay, r.delay_ci95) for r in results],
            **tables.mode_columns(comparison),
        }

    def legend(self, comparison: Comparison) -> list[str]:
        """The first lines under the tables, which say what the scores stand against."""
        digits, best = tables.digits_for(comparison), comparison.upper_bound
        ceiling = f"Ceiling (any buffers) {comparison.ceiling:.{digits}f}. Rates are in bit/s/Hz."
        delays = "Bits on a direct link count as no delay. The JSON has the relayed bits' own."
        if best is None:
            return [ceiling, delays]
        figure = plus_minus(best, comparison.upper_bound_error or 0, digits)
        if (kind := comparison.upper_bound_kind or "") == "optimum":
            return [f"Optimum {figure}. {ceiling}", delays]
        return [f"Upper bound {figure} ({BOUND_KINDS[kind]}). {ceiling}", delays]

    # Charts

    def charts(self, network: Network) -> list[str]:
        """The report's charts, as keys of `report.page.CHARTS`."""
        return ["learning", "shares", "queues", "decisions"]

    def objective_label(self, is_penalised: bool) -> str:
        """The label of an axis that shows the objective, with or without a delay penalty."""
        return "Objective (bit/s/Hz)" if is_penalised else RATE_LABEL

    def objective_limit(self, comparison: Comparison) -> float | None:
        """The objective that no policy can beat in the long run, or None if none is known."""
        return comparison.ceiling if comparison.upper_bound is None else comparison.upper_bound

    def study_figure(self, rows: list[dict[str, Any]]) -> tuple[str, str]:
        """The column of a study's rows to plot, and the label of its axis."""
        is_penalised = any(row["objective"] != row["sum_rate"] for row in rows)
        return "objective", self.objective_label(is_penalised)
