"""Plot an imported trace: each link's SNR over time, its gaps, and how its values are spread."""

import warnings
from collections.abc import Sequence

import numpy as np

from relay_env.numerics import Bools, Floats
from relay_env.traces.trace import Trace
from relay_lab.report.mpl import Axes
from relay_lab.report.plotting import COLOURS, image_bytes, literal, new_figure, shared_legend
from relay_lab.traces.summary import LinkSummary

_MOST_LINKS = 9  # four users; more panels could not be read
_MOST_POINTS = 2000  # about the picture's width in pixels


def trace_picture(links: Sequence[LinkSummary], trace: Trace, gaps: Bools, kind: str) -> bytes:
    """Draw the trace as a file of `kind` "png" or "pdf". `gaps` is (frames, links)."""
    count = len(links)
    shown = np.linspace(0, count - 1, min(count, _MOST_LINKS)).round().astype(int)
    size = 9, 1.1 + 1.35 * len(shown)
    figure, grid = new_figure(len(shown), 2, size, sharex="col", sharey="row", width_ratios=[6, 1])
    for (over_time, spread), column in zip(grid, shown, strict=True):
        link = links[column]
        snr_db = trace.gains_db[:, column] + link.mean_snr_db - link.mean_gain_db
        _draw_frames(over_time, snr_db, gaps[:, column])
        over_time.axhline(link.mean_snr_db, color="black", ls="--", lw=0.8, label="Mean power")
        over_time.set_title(f"{link.link}: {literal(link.origin)}", loc="left", fontsize="medium")
        over_time.set_ylabel("SNR (dB)")
        shares = np.full(len(snr_db), 100 / len(snr_db))
        spread.hist(snr_db, 20, weights=shares, orientation="horizontal", color=COLOURS[0])
    grid[-1, 0].set_xlabel("Frame")
    grid[-1, 1].set_xlabel("Frames (%)")
    if count > len(shown):
        figure.suptitle(f"{len(shown)} of the {count:,} links")
    shared_legend(figure, 3)
    with warnings.catch_warnings():
        # The font may lack a label's characters. The printed table shows the label in full.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        return image_bytes(figure, kind)


def _draw_frames(axes: Axes, snr_db: Floats, gaps: Bools) -> None:
    """Draw one link. In a long trace, each point spans its frames' range, so outliers show."""
    frames = np.arange(0, len(snr_db), -(-len(snr_db) // _MOST_POINTS))
    lowest, highest = np.minimum.reduceat(snr_db, frames), np.maximum.reduceat(snr_db, frames)
    zigzag = np.column_stack([lowest, highest]).ravel()
    axes.plot(frames.repeat(2), zigzag, color=COLOURS[0], lw=0.8, label="As played")
    if (with_gap := np.logical_or.reduceat(gaps, frames)).any():
        at_foot: dict = {
            "transform": axes.get_xaxis_transform(),
            "label": "Gap: the last value is held",
        }
        axes.plot(frames[with_gap], np.full(with_gap.sum(), 0.04), "|", c=COLOURS[1], **at_foot)
