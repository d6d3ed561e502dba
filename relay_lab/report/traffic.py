"""The tables and the chart of a comparison with traffic."""

from typing import TYPE_CHECKING

import numpy as np

from relay_lab.report.cells import (
    MISSING,
    Rows,
    as_rows,
    delay_text,
    digits_for,
    drops_text,
    gains,
    marked_if_unsettled,
    mode_columns,
    percent,
    with_margin,
)

if TYPE_CHECKING:
    from relay_lab.report.mpl import Figure
    from relay_lab.scoring.results import Comparison, Result

_MOST_USERS_SHOWN = 8  # the JSON has them all
_RAREST = 1e-4  # the share of bits down to which the chart goes


def traffic_tables(comparison: "Comparison") -> list[Rows]:
    results = comparison.results
    names = {"Policy": [r.policy for r in results]}
    delays = names | {
        "Track": [r.track or MISSING for r in results],
        "Mean delay": [delay_text(r) for r in results],
        "99th percentile": [_percentile_text(r) for r in results],
        "% dropped": [percent(r.dropped, r.dropped_ci95, 2) for r in results],
    }
    rewards = names | {"Reward": [with_margin(r.objective, r.objective_ci95, 2) for r in results]}
    rewards |= gains(comparison, "hops", 2)
    rewards["Sum rate"] = [with_margin(r.sum_rate, r.ci95, digits_for(comparison)) for r in results]
    each = dict(names)
    for user in range(min(comparison.network.scenario.users, _MOST_USERS_SHOWN)):
        for way, direction in enumerate(("UL", "DL")):
            each[f"U{user + 1} {direction} delay"] = [
                marked_if_unsettled(
                    with_margin(r.user_delay[user][way], r.user_delay_ci95[user][way], 2), r
                )
                for r in results
            ]
    return [as_rows(columns) for columns in (delays, each, rewards | mode_columns(comparison))]


def traffic_legend(comparison: "Comparison") -> list[str]:
    factor = comparison.headroom or 0.0
    headroom = with_margin(factor, (factor, factor + (comparison.headroom_error or 0)), 3)
    lines = [
        f"Headroom {headroom}: with unlimited buffers, that many times these arrivals could be "
        "carried.",
        "Delays are of the bits that were not dropped. The reward is minus the mean delay, less "
        "a penalty for drops.",
    ]
    if comparison.network.scenario.users > _MOST_USERS_SHOWN:
        lines.append(f"The first {_MOST_USERS_SHOWN} users are shown. The JSON has them all.")
    return lines


def delay_distribution(comparison: "Comparison") -> "Figure":
    from relay_baselines.traffic import bin_delays
    from relay_lab.report.plotting import line_style, literal, new_figure, shared_legend
    from relay_lab.scoring.percentile import longest_timed

    figure, grid = new_figure(1, 1, (8, 4.4))
    axes, frames = grid[0, 0], bin_delays()
    longest = longest_timed(comparison.warm_up, comparison.frames // comparison.replicas)
    for index, (name, totals) in enumerate(comparison._all_totals.items()):
        bits, result = totals.delays.sum(axis=0), comparison[name]
        if bits.any():
            later = np.cumsum(bits[::-1])[::-1] / bits.sum()
            bins = int(np.count_nonzero((later >= _RAREST) & (frames <= longest)))
            shown = slice(1, max(bins, 1) + 1)
            is_cut = later[shown][-1] >= _RAREST
            style = line_style(index) | {"marker": ">" if is_cut else "", "markevery": [-1]}
            caveats = [drops_text(result.dropped), "" if result.delay_settled else "not settled"]
            label = ", ".join(filter(None, [literal(name), *caveats]))
            axes.step(frames[shown], later[shown], where="pre", label=label, **style)
    axes.axhline(0.01, color="0.5", linewidth=0.8, label="99th percentile")
    axes.set(xscale="log", yscale="log", ylim=(_RAREST, 1.2), xlabel="Delay (frames)")
    axes.set_ylabel("Share of bits that wait at least this long")
    axes.xaxis.set_major_formatter("{x:g}")
    shared_legend(figure, 3)
    return figure


def _percentile_text(result: "Result") -> str:
    if result.delay_p99_at_least is not None:
        return f"at least {result.delay_p99_at_least:.0f}"
    if result.delay_p99_ci95 is None:
        return MISSING
    low, high = result.delay_p99_ci95
    return f"{result.delay_p99:.0f} ({low:.0f}–{high:.0f})"
