"""The paper's Figures 2 to 7, and throughput against delay, computed afresh."""

from collections.abc import Callable, Sequence
from pathlib import Path

from relay_env import checks
from relay_env.seeds import MAX_SEED
from relay_lab.figures import buffers, gains, shares, timeline
from relay_lab.plotting import save_figure
from relay_lab.spreadsheet import write_csv

# Each takes a seed, and returns the figure and the rows of its data.
FIGURES = {
    "2": timeline.figure2,
    "3": gains.figure3,
    "4": gains.figure4,
    "5": shares.figure5,
    "6": shares.figure6,
    "7": buffers.figure7,
    "delay": buffers.throughput_against_delay,
}


def make_figures(
    out: Path, only: Sequence[str] | None, seed: int, progress: Callable[[str], None]
) -> list[Path]:
    checks.whole_number("seed", seed, 0, MAX_SEED)
    names = [checks.one_of("figure", name, FIGURES) for name in only or FIGURES]
    out.mkdir(parents=True, exist_ok=True)
    files = []
    for name in names:
        progress(name)
        figure, rows = FIGURES[name](seed)
        stem = out / (f"figure{name}" if name.isdigit() else name)
        write_csv(stem.with_suffix(".csv"), rows)
        files += [*save_figure(figure, stem), stem.with_suffix(".csv")]
    return files
