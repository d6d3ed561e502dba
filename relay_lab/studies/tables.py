"""A study's results as tables of text, with a row for each point of the grid and each policy."""

import collections
from collections.abc import Iterator

from relay_lab.report.display import Sheet
from relay_lab.report.documents import WIDEST
from relay_lab.report.formatting import MISSING, Rows, figure_text
from relay_lab.scoring.figures import FIGURES
from relay_lab.studies.cells import EACH_NOTE
from relay_lab.studies.columns import (
    MEANS,
    Column,
    Row,
    is_end_of_interval,
    objective_is_rate,
    value_text,
)
from relay_lab.studies.points import (
    LIMITS_MARK,
    LIMITS_MEANING,
    OVER_BUDGET,
    breaks_limits,
    grouped,
    is_number,
    is_over_budget,
    is_settled,
    pooled,
    varying,
)
from relay_lab.studies.spec import Study

_RATE_DIGITS = 3
_MOST_NOTES = 40
_MOST_NAMED = 3  # cells, or policies, before a note


def study_sheet(study: Study, rows: list[Row]) -> Sheet:
    """The tables and notes of a study whose cells have all finished or failed."""
    finished = [row for row in rows if row["status"] == "ok"]
    fields = [*study.axes, *varying(rows, ["protocol"]), "policy"]
    groups = list(grouped(rows, fields).values())
    names = [
        [Column.of(field, study.axes, rows).label, *(_name(own, field) for own in groups)]
        for field in fields
    ]
    figures = [
        [column.label, *(_entry(own, column) for own in groups)]
        for column in _shown_columns(study, finished)
    ]
    if not figures:
        figures = [["Status", *(own[0]["status"] for own in groups)]]
    notes = [*_legend(rows, finished), *_notes_of_cells(rows, [*fields, *varying(rows, ["seed"])])]
    return Sheet(study.name, _side_by_side(names, figures), notes)


def _shown_columns(study: Study, rows: list[Row]) -> Iterator[Column]:
    """The columns that are plotted, the scores and their reference, and then the other figures."""
    every = dict.fromkeys(name for row in rows for name in row)
    whole = [every | row for row in rows]
    figures = [f for f in FIGURES.values() if f.name in every and f.table and not f.repeats(whole)]
    has_optimum = all(row.get("optimum") is not None for row in rows)
    names = [name for plot in study.plots for name in (plot.y, plot.x)]
    names += [figure.name for figure in figures if figure.table == "scores"]
    names += ["optimum" if has_optimum else "upper_bound", *(figure.name for figure in figures)]
    has_limits = any(row.get("within_limits") is not None for row in rows)
    if has_limits or not objective_is_rate(rows):  # Otherwise the rate and the delay say enough.
        names += [n for n in every if n.startswith(MEANS) and not is_end_of_interval(n)]
    for name in dict.fromkeys([*names, "training_frames"]):
        column = Column.of(name, study.axes, rows)
        if not column.is_setting and any(is_number(row.get(name)) for row in rows):
            yield column


def _name(seeds: list[Row], field: str) -> str:
    mark = f" {LIMITS_MARK}" if field == "policy" and breaks_limits(seeds) else ""
    return value_text(seeds[0][field]) + mark


def _entry(seeds: list[Row], column: Column) -> str:
    if any(row["status"] != "ok" for row in seeds):  # A mean of the other seeds would flatter.
        return "failed"
    figure, value = column.figure, pooled(seeds, column)
    if value is None:
        floors = [row.get(f"{column.name}_at_least") for row in seeds]
        known = [floor for floor in floors if floor is not None]
        return f"at least {min(known):.0f}" if len(known) == len(seeds) else MISSING
    if column.name == "training_frames":
        return f"{value.mean:,.0f}" + OVER_BUDGET * is_over_budget(seeds)
    if value.low == value.high and not column.interval(seeds[0]):
        return f"{value.mean * column.scale:.6g}"
    star = " *" if figure and figure.style == "delay" and not is_settled(seeds) else ""
    plain = FIGURES["mean_queue"]  # Its style suits a number of any size.
    is_small = figure is not None and figure.style == "rate" and 0 < abs(value.mean) < 0.01
    if is_small and column.name != "regret":
        figure = plain
    return figure_text(figure or plain, value.mean, (value.low, value.high), _RATE_DIGITS) + star


def _side_by_side(names: list[list[str]], figures: list[list[str]]) -> list[Rows]:
    """As few tables as fit the page's width, each with all the `names` and some `figures`."""

    def width(columns: list[list[str]]) -> int:
        return sum(2 + max(map(len, column)) for column in columns)

    room = max(WIDEST - width(names), WIDEST // 2)
    parts: list[list[list[str]]] = [[]]
    for column in figures:
        if parts[-1] and width([*parts[-1], column]) > room:
            parts.append([])
        parts[-1].append(column)
    return [[list(row) for row in zip(*names, *part, strict=True)] for part in parts]


def _legend(rows: list[Row], finished: list[Row]) -> Iterator[str]:
    seeds = len({row["seed"] for row in rows})
    if seeds > 1:
        yield f"Figures are means over {seeds} seeds. ± is a 95% interval, rounded up."
    else:
        yield "± is a 95% interval, rounded up."
        if any(row.get("track") != "analytic" for row in finished):
            yield "With one seed, the intervals leave out how much trainings differ."
    if breaks_limits(finished):
        yield f"{LIMITS_MEANING}, so its figures do not compete with those that keep the limits."
    if not is_settled([row for row in finished if row.get("delay") is not None]):
        yield "* This delay has not settled."


def _notes_of_cells(rows: list[Row], fields: list[str]) -> Iterator[str]:
    """Each error and each note, once and with the cells that have it."""
    places = collections.defaultdict(list)
    for row in sorted(rows, key=lambda row: row["status"] == "ok"):
        texts = [f"Failed: {row['error']}"] if row["status"] != "ok" else _notes_of(row)
        for text in dict.fromkeys(texts):
            places[text].append(row)
    together = collections.defaultdict(list)
    for text, own in places.items():
        together[_which(own, rows, fields)].append(text)
    for which, texts in list(together.items())[:_MOST_NOTES]:
        yield which + " ".join(texts)
    if len(together) > _MOST_NOTES:
        yield f"results.csv has {len(together) - _MOST_NOTES:,} more notes or errors."


def _notes_of(row: Row) -> list[str]:
    """A row's notes one by one, less that on the shares, which these tables lack.

    Any that were added after the comparison, or stored by an earlier release, stay together.
    """
    notes = [note for note in row.get(EACH_NOTE, ()) if note in row["notes"]]
    rest = row["notes"]
    for note in notes:
        rest = rest.replace(note, "", 1)
    kept = [note for note in notes if not note.startswith("A transmission's share")]
    return list(filter(None, [*kept, rest.strip()]))


def _which(own: list[Row], rows: list[Row], fields: list[str]) -> str:
    """The words that say which cells a note is about, by as few settings as pick them out."""
    if len(own) == len(rows):
        return ""
    needed = list(fields)
    for field in fields:
        rest = [each for each in needed if each != field]
        groups = grouped(rows, rest)
        if sum(len(groups[key]) for key in grouped(own, rest)) == len(own):
            needed = rest
    names = [
        ", ".join(
            value_text(value) if field == "policy" else f"{field} {value_text(value)}"
            for field, value in zip(needed, key, strict=True)
        )
        for key in grouped(own, needed)
    ]
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return f"{'; '.join(names[:_MOST_NAMED])}{more}: "
