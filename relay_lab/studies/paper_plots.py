"""The plots that a study asks for, laid out for a column of an IEEE paper."""

import dataclasses
import math
import textwrap
import unicodedata
import warnings
from pathlib import Path
from typing import Any

from relay_agents.storage import content_of, is_ours
from relay_env import InputError, checks
from relay_env.inputs.users_code import short_digest
from relay_lab.report.mpl import Figure, rc_context
from relay_lab.report.plotting import line_style, literal, new_figure, save_figure
from relay_lab.studies.axes import Axis
from relay_lab.studies.columns import MEANS, Column, Row
from relay_lab.studies.panels import Panel
from relay_lab.studies.plot_specs import Plot
from relay_lab.studies.points import OVER_BUDGET, grouped, is_over_budget, varying
from relay_lab.studies.spec import Study

_COLUMN, _PAGE = 3.48, 7.13  # in inches; IEEEtran's widths are a little under 3.5 and 7.16
_PANEL_HEIGHT, _STACKED_HEIGHT, _LEGEND_LINE = 2.35, 1.9, 0.15  # inches
_LETTERS_AN_INCH = 19  # in the legend's type
_HANDLE = 9  # The letters that a legend's line and its spaces are as wide as.
_MOST_LINES, _MOST_VARIANTS = 9, 4  # in one panel; with more, the grid's other fields get panels
_MOST_STACKED, _MOST_PANELS = 3, 24
_FILLS = "none", "full", "left", "bottom"
_DPI = 300
_STYLE: Any = {
    # STIX comes with Matplotlib, and matches the Times of a paper's text.
    **{"font.family": ["STIXGeneral", "DejaVu Sans"], "mathtext.fontset": "stix"},
    **{"font.size": 8, "axes.labelsize": 9, "axes.titlesize": 8, "legend.fontsize": 8},
    **{"xtick.labelsize": 8, "ytick.labelsize": 8, "lines.linewidth": 1, "axes.linewidth": 0.6},
    **{"text.usetex": False, "savefig.bbox": "standard", "axes.formatter.useoffset": False},
}


def write_paper_plots(out: Path, study: Study, rows: list[Row]) -> None:
    """Save each of the study's plots of these finished rows.

    Raises:
        InputError: If a plot names a mean that no cell has. The other plots are saved first.
    """
    columns, errors = list(dict.fromkeys(name for row in rows for name in row)), []
    means = [name for name in columns if name.startswith(MEANS)]
    for plot in study.plots if rows else []:
        try:
            x, y = (_spelled(name, means) for name in (plot.x, plot.y))
        except InputError as error:
            errors.append(f"{plot.stem} is not drawn. {error}")
            continue
        with rc_context(_STYLE):
            if figure := _drawn(dataclasses.replace(plot, x=x, y=y), study, rows):
                save_figure(figure, out / plot.stem, dpi=_DPI, subject=_mark_of(plot.stem))
    if errors:
        raise InputError(f"{' '.join(errors)} All cells are stored: mend it, and run again.")


def is_paper_plot(path: Path) -> bool:
    """Whether a study wrote this plot under this very name. A renamed copy is the user's."""
    return is_ours(path) and _mark_of(path.stem).encode() in content_of(path)


def _mark_of(stem: str) -> str:
    name = unicodedata.normalize("NFC", stem)  # Some disks store accents in another form.
    return f"Plot {short_digest(name.encode(errors='replace'))} of a study"


def _spelled(name: str, means: list[str]) -> str:
    if not name.startswith(MEANS):
        return name
    if not means:
        raise InputError(f"Unknown column {name!r}: this model's results have no means.")
    return checks.one_of("column", name, means)


def _drawn(plot: Plot, study: Study, rows: list[Row]) -> Figure | None:
    """The plot, or None and a warning if it would be empty."""
    x, y = (
        Axis.of(Column.of(name, study.axes, rows), rows, letter in plot.log)
        for letter, name in (("x", plot.x), ("y", plot.y))
    )
    by_line, by_panel = _other_settings(plot, study, rows)
    panels = list(grouped(rows, by_panel).items())
    if len(panels) > _MOST_PANELS:
        _warn(plot, f"shows only the first {_MOST_PANELS} of its {len(panels)} panels")
        panels = panels[:_MOST_PANELS]
    across = 1 if len(panels) <= _MOST_STACKED else 2
    down, width = math.ceil(len(panels) / across), _COLUMN if across == 1 else _PAGE
    height = _PANEL_HEIGHT if down == 1 else _STACKED_HEIGHT * down
    figure, grid = new_figure(down, across, (width, height))
    legend: dict[Any, tuple[str, Any]] = {}
    by_policy = grouped(rows, ["policy"]).items()
    labels = {name: name + OVER_BUDGET * is_over_budget(own) for (name,), own in by_policy}
    shown = missing = 0
    for axes, (values, own) in zip(grid.flat, panels, strict=False):
        panel = Panel(axes, x, y, plot, study)
        for variant, settings in enumerate(grouped(rows, by_line)):
            words = _phrases(by_line, settings, study, rows)
            ours = grouped(own, by_line).get(settings, [])
            for (policy,), line in grouped(ours, ["policy"]).items():
                style = _style(list(study.players), policy, variant, bool(by_line))
                panel.add_line(line, [labels[policy], *words], style)
            panel.add_optimum(ours, words, line_style(variant)["linestyle"])
        panel.finish()
        axes.set_title(literal(_wrapped(_phrases(by_panel, values, study, rows), _COLUMN), 200))
        legend |= panel.legend
        shown, missing = shown + panel.shown, missing + panel.missing
    for axes in grid.flat[len(panels) :]:
        axes.remove()
    ends = [axes.get_ylim() for axes in figure.axes if axes.has_data()]
    if y.is_log and len(ends) > 1:  # Slopes and levels can then be compared between panels.
        for axes in figure.axes:
            axes.set_ylim(min(map(min, ends)), max(map(max, ends)))
    if not shown:
        _warn(plot, f"is not drawn: no cell has values of {plot.x} and {plot.y} that it can show")
        return None
    if missing:
        _warn(plot, f"leaves out {missing} of its points, which have no value that it can show")
    _add_legend(figure, legend, study)
    return figure


def _other_settings(plot: Plot, study: Study, rows: list[Row]) -> tuple[list[str], list[str]]:
    """The settings that get a line for each of their values, and those that get a panel."""
    others = [name for name in varying(rows, ["protocol", *study.axes]) if name != plot.along]
    policies = len({row["policy"] for row in rows})
    # With traffic the objective is a delay, and without it a rate, so the two share no panel.
    is_mixed = len({row.get("dropped") is None for row in rows}) > 1
    apart = ["protocol"] if is_mixed and "objective" in (plot.x, plot.y) else []
    by_line: list[str] = []
    for name in reversed(others):
        variants = len(grouped(rows, [name, *by_line]))
        fits = variants * policies <= _MOST_LINES and (variants <= _MOST_VARIANTS or policies == 1)
        if fits and name not in apart:
            by_line.insert(0, name)
    return by_line, [name for name in others if name not in by_line]


def _phrases(fields: list[str], values: tuple, study: Study, rows: list[Row]) -> list[str]:
    pairs = zip(fields, values, strict=True)
    return [Column.of(field, study.axes, rows).phrase(value) for field, value in pairs]


def _style(policies: list[str], policy: str, variant: int, has_variants: bool) -> dict[str, Any]:
    """A policy has one marker in all plots, and a variant one dash and fill: grey will do."""
    style = line_style(variant if len(policies) == 1 else policies.index(policy))
    if has_variants:
        style["linestyle"] = line_style(variant)["linestyle"]
    return style | {"fillstyle": _FILLS[variant % len(_FILLS)]}


def _add_legend(figure: Figure, legend: dict[Any, tuple[str, Any]], study: Study) -> None:
    """Put the legend under the panels, where it hides no point, and make the figure that taller.

    Policies come first, in the study's order, then the optimum, then the meanings of marks.
    """
    order = {("policy", name): place for place, name in enumerate(study.players)}
    order["optimum", ""] = len(order)
    keys = sorted(legend, key=lambda key: order.get(key[:2], len(order)))
    width, height = figure.get_size_inches()
    labels = [_wrapped([legend[key][0]], width - 0.6) for key in keys]
    longest = max(len(line) for label in labels for line in label.split("\n"))
    columns = max(min(int(width * _LETTERS_AN_INCH) // (longest + _HANDLE), len(labels)), 1)
    lines = math.ceil(sum(label.count("\n") + 1 for label in labels) / columns)
    figure.set_size_inches(width, height + _LEGEND_LINE * lines)
    look: Any = {"loc": "outside lower center", "frameon": False, "handlelength": 2.8}
    look |= {"columnspacing": 1, "labelspacing": 0.3, "borderpad": 0, "handletextpad": 0.5}
    texts = [literal(label, 200) for label in labels]
    figure.legend([legend[key][1] for key in keys], texts, ncols=columns, **look)


def _wrapped(phrases: list[str], inches: float) -> str:
    return textwrap.fill(", ".join(phrases), int(inches * (_LETTERS_AN_INCH - 3)))


def _warn(plot: Plot, what: str) -> None:
    warnings.warn(f"{plot.stem} {what}. See results.csv.", stacklevel=1)
