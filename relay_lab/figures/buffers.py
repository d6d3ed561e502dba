"""Figure 7, the sum rate against buffer size, and the sum rate against delay."""

import itertools

from relay_baselines import solve_optimum
from relay_baselines.sampling import map_on_one_core_each
from relay_env import Network
from relay_env.protocols import PROTOCOLS
from relay_lab.comparing import compare
from relay_lab.report.formatting import RATE_LABEL
from relay_lab.report.mpl import Figure, ScalarFormatter
from relay_lab.report.plotting import line_style, new_figure, shared_legend

_PROTOCOLS = ("odba", "nodba")
_SIZES = (1, 2, 5, 10, 20, 50, 100)
_OTHER_SIZE = 10
_PANELS = {
    "both": "Both buffers",
    "ul": f"UL buffer, with DL = {_OTHER_SIZE}",
    "dl": f"DL buffer, with UL = {_OTHER_SIZE}",
}
_PENALTIES = (0.003, 0.01, 0.03, 0.06, 0.1, 0.2, 0.4)
_PENALISED_SIZE = 50


def figure7(seed: int) -> tuple[Figure, list[dict]]:
    figure, grid = new_figure(len(_PROTOCOLS), len(_PANELS), (10, 6.2), sharex=True, sharey="row")
    cases = itertools.product(_PROTOCOLS, _PANELS, _SIZES)
    rows = map_on_one_core_each(lambda case: _rates(*case, seed), cases)
    for panels, protocol in zip(grid, _PROTOCOLS, strict=True):
        for axes, (varied, label) in zip(panels, _PANELS.items(), strict=True):
            own = [row for row in rows if (row["protocol"], row["varied"]) == (protocol, varied)]
            axes.axhline(own[0]["ceiling"], color="black", linewidth=1, label="ceiling")
            for index, name in enumerate(("optimum", "paper", "priced")):
                axes.plot(_SIZES, [row[name] for row in own], label=name, **line_style(index))
            axes.set(xscale="log", title=f"{PROTOCOLS[protocol].title}: {label}", xticks=_SIZES)
            axes.xaxis.set_major_formatter(ScalarFormatter())
        panels[0].set(ylabel=RATE_LABEL, ylim=(0, 1.08 * own[-1]["ceiling"]))
    for axes in grid[-1]:
        axes.set_xlabel("Buffer size (bits per symbol)")
    shared_legend(figure, 4)
    return figure, rows


def _rates(protocol: str, varied: str, size: int, seed: int) -> dict:
    """One row of Figure 7. `varied` says which buffers have this size: "ul", "dl" or "both"."""
    sizes = {
        f"{way}_buffer": size if varied in (way, "both") else _OTHER_SIZE for way in ("ul", "dl")
    }
    network = Network(protocol, sizes)
    played = compare(network, ["paper", "priced"], seed=seed, regret=False)
    optimum = solve_optimum(network)
    row = {"protocol": protocol, "varied": varied, **sizes, "ceiling": played.ceiling}
    row |= {"optimum": optimum.rate, "optimum_error": optimum.error}
    for result in played.results:
        row[result.policy] = result.sum_rate
        row[f"{result.policy}_ci95"] = result.ci95[1] - result.sum_rate
    return row


def throughput_against_delay(seed: int) -> tuple[Figure, list[dict]]:
    """Two ways to shorten the delay: a penalty on the optimal policy, or a smaller buffer."""
    curves = {
        f"optimal, penalty varied (buffers {_PENALISED_SIZE})": [
            ("optimal", _PENALISED_SIZE, penalty) for penalty in _PENALTIES
        ],
        "paper, buffers varied": [("paper", size, 0.0) for size in _SIZES[1:-1]],
        "optimal, buffers varied": [("optimal", size, 0.0) for size in _SIZES[1:-1]],
    }
    figure, grid = new_figure(1, len(_PROTOCOLS), (9, 4.2), sharey=True)
    cases = list(itertools.product(_PROTOCOLS, itertools.chain(*curves.values())))
    rows = map_on_one_core_each(lambda case: _trade_off(case[0], *case[1], seed), cases)
    row_of = dict(zip(cases, rows, strict=True))
    for axes, protocol in zip(grid[0], _PROTOCOLS, strict=True):
        for index, (label, settings) in enumerate(curves.items()):
            own = [row_of[protocol, setting] for setting in settings]
            delays, rates = [row["delay"] for row in own], [row["sum_rate"] for row in own]
            axes.plot(delays, rates, label=label, **line_style(index))
        axes.set(xlabel="Mean delay of a delivered bit (frames)", title=PROTOCOLS[protocol].title)
    grid[0, 0].set(ylabel=RATE_LABEL, ylim=(0, None))
    shared_legend(figure, 3)
    return figure, rows


def _trade_off(protocol: str, policy: str, size: int, penalty: float, seed: int) -> dict:
    """One policy's sum rate and delay, with both buffers of this size and this delay penalty."""
    fields = {"ul_buffer": size, "dl_buffer": size, "delay_penalty": penalty}
    result = compare(Network(protocol, fields), [policy], seed=seed, regret=False)[policy]
    rates = {"sum_rate": result.sum_rate, "sum_rate_ci95": result.ci95[1] - result.sum_rate}
    return {"protocol": protocol, "policy": policy, **fields, **rates, "delay": result.delay}
