"""Figures 3 and 4: the sum rate with infinite buffers, as one link's mean gain varies."""

from collections.abc import Iterable

from relay_baselines import tune_lambdas
from relay_baselines.sampling import map_on_one_core_each
from relay_env import Network
from relay_env.protocols import PAPERS_PROTOCOLS
from relay_lab.report.formatting import RATE_LABEL
from relay_lab.report.mpl import Figure
from relay_lab.report.plotting import line_style, new_figure, shared_legend

_BACKHAULS_DB = (0, -45)
# The extra points are where the curves cross.
_DIRECT_GAINS_DB = sorted({*range(-50, -9, 5), -23, -22, -19, -18})
_RELAY_GAINS_DB = range(-40, 1, 5)
_FIRST_USER_DB = {"U1R_db": -13, "U1B_db": -43}  # Each figure varies one of these.
_CURVES = {
    "ODBA": "odba_paper_optimum",
    "NODBA": "nodba_paper_optimum",
    "Benchmark, paper optimum": "round-robin_paper_optimum",
    "Benchmark, ceiling": "round-robin_ceiling",
}


def figure3(seed: int) -> tuple[Figure, list[dict]]:
    """The first user's direct link varies."""
    return _sweep("U1B", _DIRECT_GAINS_DB)


def figure4(seed: int) -> tuple[Figure, list[dict]]:
    """The first user's link to the relay varies."""
    return _sweep("U1R", _RELAY_GAINS_DB)


def _sweep(link: str, points: Iterable[int]) -> tuple[Figure, list[dict]]:
    """Plot the sum rates as the mean gain of `link` goes through `points`, in dB."""

    def solve(row: dict) -> dict:
        means = _FIRST_USER_DB | row
        fields = {"ue_relay_db": [means["U1R_db"], -12], "ue_bs_db": [means["U1B_db"], -49]}
        for protocol in PAPERS_PROTOCOLS:
            tuning = tune_lambdas(Network(protocol, fields, relay_bs_db=row["RB_db"]))
            row[f"{protocol}_paper_optimum"] = tuning.paper_optimum
            row[f"{protocol}_ceiling"] = tuning.ceiling
        return row

    cases = [{"RB_db": rb, f"{link}_db": db} for rb in _BACKHAULS_DB for db in points]
    rows = map_on_one_core_each(solve, cases)
    figure, grid = new_figure(1, len(_BACKHAULS_DB), (9, 4.2), sharey=True)
    for axes, backhaul in zip(grid[0], _BACKHAULS_DB, strict=True):
        own = [row for row in rows if row["RB_db"] == backhaul]
        for index, (label, column) in enumerate(_CURVES.items()):
            rates = [row[column] for row in own]
            axes.plot([row[f"{link}_db"] for row in own], rates, label=label, **line_style(index))
        axes.set_xlabel(rf"$\Omega_\mathrm{{{link}}}$ (dB)")
        axes.set_title(rf"$\Omega_\mathrm{{RB}} = {backhaul}$ dB")
    grid[0, 0].set(ylabel=RATE_LABEL, ylim=(0, None))
    shared_legend(figure, 4)
    return figure, rows
