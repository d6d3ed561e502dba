"""One look for all plots: Okabe and Ito's colours, with markers and dashes that survive print."""

import io
from pathlib import Path
from typing import Any

from relay_agents.storage import SIGNATURE, write_together
from relay_lab.report.mpl import Figure, rc_context

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000", "#F0E442")
HATCHES = ("", "//", "..", "xx", "\\\\", "oo")
_MAKER_KEY = {"png": "Software", "pdf": "Creator"}
_MARKERS = "osD^vPX"
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))


def line_style(index: int) -> dict[str, Any]:
    """Matplotlib keywords for line number `index`."""
    return {
        "color": COLOURS[index % 7],
        # Yellow is too pale for lines, so colours repeat after seven, each with a new marker.
        "marker": _MARKERS[(index + index // 7) % len(_MARKERS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "markersize": 4,
    }


def bar_style(index: int) -> dict[str, Any]:
    """Matplotlib keywords for the bars of series number `index`. The first 48 all differ."""
    # Eight colours and six hatches pair up in 24 ways. Shifting the hatches gives the other 24.
    hatch = HATCHES[(index + index // 24) % len(HATCHES)]
    return {"facecolor": COLOURS[index % len(COLOURS)], "hatch": hatch, "edgecolor": "white"}


def new_figure(
    rows: int, columns: int, size: tuple[float, float], **sharing: Any
) -> tuple[Figure, Any]:
    """A figure and its (rows, columns) axes. It needs no display and no pyplot state."""
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **sharing)
    for axes in grid.flat:
        axes.grid(alpha=0.25)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid


def shared_legend(figure: Figure, columns: int) -> None:
    """Put one legend under the figure, with each label of its panels once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    place: Any = "outside lower center"
    figure.legend(entries.values(), entries, loc=place, ncols=columns, frameon=False)


def literal(text: object, longest: int = 48) -> str:
    """A user's text as a label, cut to its last `longest` characters.

    Matplotlib would read dollar signs as mathematics, and leave a label that starts with an
    underscore out of the legend. Both are prevented.
    """
    label = str(text)
    label = label if len(label) <= longest else "…" + label[1 - longest :]
    return " " * label.startswith("_") + label.replace("$", r"\$")


def image_bytes(figure: Figure, kind: str, dpi: int = 130, subject: str | None = None) -> bytes:
    """The figure as a "png" or "pdf" file, signed so that relay-env knows it as its own.

    Any `subject` is put in the file's metadata too.
    """
    image = io.BytesIO()
    metadata = {_MAKER_KEY[kind]: SIGNATURE} | ({"Subject": subject} if subject else {})
    with rc_context({"pdf.fonttype": 42}):  # Publishers refuse the default Type 3 fonts.
        figure.savefig(image, format=kind, dpi=dpi, metadata=metadata)
    return image.getvalue()


def image_paths(stem: Path) -> list[Path]:
    return [stem.with_name(f"{stem.name}.{kind}") for kind in _MAKER_KEY]


def save_figure(figure: Figure, stem: Path, **options: Any) -> list[Path]:
    """Write `stem`.png and `stem`.pdf, and return those paths. `options` are for `image_bytes`."""
    paths = image_paths(stem)
    write_together({path: image_bytes(figure, path.suffix[1:], **options) for path in paths})
    return paths
