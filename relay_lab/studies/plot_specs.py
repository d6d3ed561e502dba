"""Read a study's [[plots]]."""

import dataclasses
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from relay_env import InputError, Scenario, checks
from relay_lab.studies.columns import MEANS, Row, figure_columns
from relay_lab.studies.grids import STUDY_KEYS, is_true
from relay_lab.studies.keys import listed
from relay_lab.studies.own_cells import TRAINER_COLUMNS
from relay_lab.studies.points import is_number

_KEYS = "x", "y", "log", "along", "labels", "x_label", "y_label"
_LOG_AXES = {"false": "", "true": "y", "x": "x", "y": "y", "both": "xy"}
_TEXT_COLUMNS = "status", "cell", "error", "notes"
_LONGEST_NAME = 80  # bytes of a column's name in a file's name


@dataclasses.dataclass(frozen=True)
class Plot:
    """A plot that the study asks for.

    Attributes:
        x: The column along the bottom.
        y: The column up the side.
        log: The letters of the axes that are logarithmic.
        along: The setting whose values a line joins, or None if each point stands alone.
        labels: Whether to write that setting's value beside each point.
        x_label: The user's own label of the axis, if any.
        y_label: The same for the other axis.
        stem: The name of its files, without their endings.
    """

    x: str
    y: str
    log: str
    along: str | None
    labels: bool
    x_label: str | None
    y_label: str | None
    stem: str


def read_plots(
    tables: Any, cells: Sequence[tuple[Row, Scenario]], axes: list[str], has_trainers: bool
) -> list[Plot]:
    """Check the plots, as far as that can be done before any cell has run.

    Args:
        tables: What the study has under `plots`.
        cells: Each cell's first columns, and its scenario.
        axes: The grid's fields.
        has_trainers: Whether the table will have the columns of trainers.
    """
    settings = {name: list(dict.fromkeys(row[name] for row, _ in cells)) for name in cells[0][0]}
    with_traffic = [each for row, each in cells if row["protocol"].startswith("traffic")]
    users = max((scenario.users for scenario in with_traffic), default=0)
    columns = [*settings, *figure_columns(users), *TRAINER_COLUMNS * has_trainers, *_TEXT_COLUMNS]
    is_model = cells[0][1].system_model is not None
    plots: list[Plot] = []
    for number, table in enumerate(listed(tables), start=1):
        with checks.blaming(f"plot {number}"):
            table = _checked_keys(table)
            x, y = (_column(axis, table[axis], columns, is_model) for axis in "xy")
            log = _LOG_AXES[checks.one_of("log", table.get("log", False), _LOG_AXES)]
            for axis, name in zip("xy", (x, y), strict=True):
                values = settings.get(name, []) if axis in log else []
                if bad := [each for each in values if not (is_number(each) and each > 0)]:
                    raise checks.refuse(name, bad[0], "a log axis needs finite numbers over 0.")
            along = _along(table.get("along"), (x, y), axes, settings)
            labels = is_true("labels", table.get("labels", False))
            titles = [None if table.get(key) is None else str(table[key]) for key in _KEYS[-2:]]
            stem = _stem(x, y, [plot.stem for plot in plots])
            plots.append(Plot(x, y, log, along, labels, titles[0], titles[1], stem))
    return plots


def _checked_keys(table: Any) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise checks.refuse("plots", table, "write each under a [[plots]] line, with x and y.")
    for key in table:
        if checks.folded(key) in STUDY_KEYS:
            raise InputError(f"A plot has no {key}. Move the study's above the first [table].")
    table = checks.known_keys("plot key", table, _KEYS)
    for axis in "xy":
        if not isinstance(table.get(axis), str):
            raise checks.refuse(axis, table.get(axis), "name one column of results.csv.")
    return table


def _column(axis: str, name: str, known: Collection[str], is_model: bool) -> str:
    """The column's name as the table spells it. A model's means are known only once it has run."""
    name = name.strip()
    if is_model and name not in known and checks.folded(name).startswith(MEANS):
        return MEANS + name[len(MEANS) :]
    return checks.one_of(f"column for {axis}", name, list(dict.fromkeys(known)))


def _along(
    asked: Any, shown: tuple[str, str], axes: list[str], settings: Mapping[str, list]
) -> str | None:
    """The setting on an axis, or else the one asked for, or else the grid's first with numbers."""
    on_axis = next((name for name in shown if name in settings), None)
    if asked is not None:
        asked = checks.one_of("grid field for along", asked, axes)
        if on_axis not in (None, asked):
            raise checks.refuse("along", asked, f"lines run along {on_axis}, which is on an axis.")
    varied = [name for name in axes if len(settings[name]) > 1]
    numeric = [name for name in varied if not isinstance(settings[name][0], str)]
    return on_axis or asked or next(iter(numeric + varied), None)


def _stem(x: str, y: str, taken: list[str]) -> str:
    """A file's name that is safe on any system, and that differs from those `taken` in any case."""
    safe = (re.sub(r"\W", "_", name).encode()[:_LONGEST_NAME] for name in (y, x))
    stem = first = b"_by_".join(safe).decode(errors="ignore")
    number = 1
    while stem.casefold() in map(str.casefold, taken):
        number += 1
        stem = f"{first}_{number}"
    return stem
