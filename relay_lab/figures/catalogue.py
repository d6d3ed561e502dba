"""The figures by name, and the files that each is written to."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from relay_agents.storage import check_replaceable, is_ours, is_unsigned_plot, quoted_header
from relay_env import checks
from relay_env.numerics import MAX_SEED
from relay_lab.figures import buffers, gains, shares, timeline
from relay_lab.report.plotting import save_figure
from relay_lab.report.spreadsheet import write_csv


class Maker(NamedTuple):
    make: Callable[[int], tuple[Any, list[dict]]]  # from a seed: the figure, and its data's rows
    columns: str  # how its CSV file starts, which tells ours from a user's


FIGURES = {
    "2": Maker(timeline.figure2, "protocol frame action"),
    "3": Maker(gains.figure3, "RB_db U1B_db odba_paper_optimum"),
    "4": Maker(gains.figure4, "RB_db U1R_db odba_paper_optimum"),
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
    """Write each figure, or `only` some, as PNG, PDF and CSV in the folder `out`."""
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
    table = stem.with_suffix(".csv")
    our_table = quoted_header(table)[: len(columns)] == columns
    check_replaceable([table], lambda path: our_table)
    check_replaceable(
        map(stem.with_suffix, (".png", ".pdf")),
        lambda path: is_ours(path) or (our_table and is_unsigned_plot(path)),
    )
