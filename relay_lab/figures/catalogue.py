"""The figures by name, and the files that each is written to."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from relay_agents.storage import check_replaceable, is_ours, is_unsigned_plot, quoted_header
from relay_env import checks
from relay_env.numerics import MAX_SEED
from relay_lab.figures import buffers, shares, sum_rates, timeline
from relay_lab.report.mpl import Figure
from relay_lab.report.plotting import save_figure
from relay_lab.report.spreadsheet import write_csv


class Maker(NamedTuple):
    """How to make one figure.

    Attributes:
        make: Takes a seed, and returns the figure and the rows of its data.
        columns: The first headings of its CSV file, by which we tell our file from a user's.
    """

    make: Callable[[int], tuple[Figure, list[dict]]]
    columns: str


FIGURES = {
    "2": Maker(timeline.figure2, "protocol frame action"),
    "3": Maker(sum_rates.figure3, "RB_db U1B_db odba_paper_optimum"),
    "4": Maker(sum_rates.figure4, "RB_db U1R_db odba_paper_optimum"),
    "5": Maker(shares.figure5, "preset fading frames"),
    "6": Maker(shares.figure6, "preset frames percent"),
    "7": Maker(buffers.figure7, "protocol varied ul_buffer"),
    "delay": Maker(buffers.throughput_against_delay, "protocol policy ul_buffer"),
}


def make_figures(
    out: str | os.PathLike = "figures",
    only: Sequence[str | int] | None = None,
    seed: int = 0,
    progress: Callable[[str], None] = lambda figure: None,
) -> list[Path]:
    """Compute the paper's figures afresh, and write each as PNG, PDF and CSV.

    Args:
        out: The folder to write in.
        only: The figures to make, from 2 to 7 and "delay". By default, all of them.
        seed: The seed of the channel draws, for the figures that play frames.
        progress: Called with each figure's name as work on it begins.

    Returns:
        The paths of the files written.

    Raises:
        InputError: If a figure is unknown, or a file that relay-env did not write is in the way.
    """
    checks.whole_number("seed", seed, 0, MAX_SEED)
    names = [checks.one_of("figure", name, FIGURES) for name in only or FIGURES]
    stems = {name: Path(out, f"figure{name}" if name.isdigit() else name) for name in names}
    for name, stem in stems.items():
        _check_ours(stem, FIGURES[name].columns.split())
    files = []
    for name, stem in stems.items():
        progress(name)
        figure, rows = FIGURES[name].make(seed)
        write_csv(stem.with_suffix(".csv"), rows)
        files += [*save_figure(figure, stem), stem.with_suffix(".csv")]
    return files


def _check_ours(stem: Path, columns: list[str]) -> None:
    """Refuse to replace a user's files. A plot with no signature is ours if its CSV file is."""
    table = stem.with_suffix(".csv")
    our_table = quoted_header(table)[: len(columns)] == columns
    check_replaceable([table], lambda path: our_table)
    check_replaceable(
        map(stem.with_suffix, (".png", ".pdf")),
        lambda path: is_ours(path) or (our_table and is_unsigned_plot(path)),
    )
