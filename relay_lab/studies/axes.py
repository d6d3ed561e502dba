"""An axis of a study's plot: where rows lie on it, and how it is labelled."""

import dataclasses
import textwrap
from typing import Any, Self

from relay_lab.report.mpl import LogFormatter
from relay_lab.report.plotting import literal
from relay_lab.studies.columns import Column, Row, value_text
from relay_lab.studies.points import Value, is_number, pooled

_LABEL_WIDTH = 40  # letters in a line of an axis's label
_FEW_DECADES = 2  # Up to this many, a log axis is labelled with plain numbers.


@dataclasses.dataclass(frozen=True)
class Axis:
    """A column on an axis. If it holds more than numbers, its `categories` are evenly spaced."""

    column: Column
    is_log: bool
    categories: list[Any]

    @classmethod
    def of(cls, column: Column, rows: list[Row], is_log: bool) -> Self:
        found = dict.fromkeys(row.get(column.name) for row in rows)
        values = [value for value in found if value is not None]
        if all(map(is_number, values)):
            return cls(column, is_log, [])
        is_ordered = all(isinstance(value, int | float) for value in values)  # Some are infinite.
        return cls(column, False, sorted(values) if is_ordered else values)

    def value(self, seeds: list[Row]) -> Value | None:
        """Where these rows lie on the axis, or None if it cannot show them."""
        if self.categories:
            values = {row.get(self.column.name) for row in seeds}
            if len(values) > 1 or None in values:
                return None
            return Value(*[self.categories.index(values.pop())] * 3)
        value = pooled(seeds, self.column)
        if value is None or (self.is_log and (value.mean < 0 or value.high <= 0)):
            return None
        return Value(*(number * self.column.scale for number in value))

    def is_limit(self, value: Value) -> bool:
        """Whether only the upper end can be drawn, as when no outage was seen."""
        return self.is_log and value.mean == 0

    def place(self, value: Value) -> float:
        return value.high if self.is_limit(value) else value.mean


def label_axis(ruler: Any, axis: Axis, own_label: str | None) -> None:
    """Give Matplotlib's axis `ruler` its label and its ticks, once all is drawn."""
    label = axis.column.label if own_label is None else own_label
    ruler.set_label_text(literal(textwrap.fill(label, _LABEL_WIDTH), 3 * _LABEL_WIDTH))
    if axis.categories:
        names = [literal(value_text(value), 20) for value in axis.categories]
        is_crowded = ruler.axis_name == "x" and max(map(len, names)) * len(names) > _LABEL_WIDTH
        slant = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
        ruler.set_ticks(range(len(names)), names, **slant)
        ruler.axes.set(**{f"{ruler.axis_name}lim": (-0.5, len(names) - 0.5)})
    elif axis.is_log:
        low, high = ruler.get_view_interval()
        if high / low < 10**_FEW_DECADES and low > 0.01:
            ruler.set_major_formatter("{x:g}")
            ruler.set_minor_formatter(_PlainLogFormatter(minor_thresholds=(2, 0.5)))


class _PlainLogFormatter(LogFormatter):
    """Labels the same ticks as its base does, but with numbers such as 0.2."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""
