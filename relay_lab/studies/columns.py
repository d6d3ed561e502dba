"""The columns of a study's table: which there are, and how each is titled and measured."""

import dataclasses
import math
import re
from typing import Any, Self

from relay_lab.scoring.figures import FIGURES, Figure
from relay_lab.scoring.intervals import Interval
from relay_lab.scoring.reference import NETWORK_FIGURES
from relay_lab.scoring.results import Result

Row = dict[str, Any]
MEANS = "means_"  # A column that starts so is the mean of something that a system model names.
_ENDS = "_low", "_high"
# The fields of `Result` that are not columns under their own names.
_NOT_COLUMNS = (
    "policy",
    "shares",
    "user_delay",
    "means",
    "distributions",
)
_USER_DELAY = re.compile(r"u(\d+)_(ul|dl)_delay")
_UNITS = {
    "_db": "dB",
    "_dbm": "dBm",
    "buffer": "bits per symbol",
    "buffers": "bits per symbol",
    "delay": "frames",
    "arrivals": "bits per symbol a frame",
}
_MORE_UNITS = {"rate": "bit/s/Hz", "packet_size": "bits per symbol", "drop_penalty": "frames"}
_IN_CAPITALS = {"snr", "ul", "dl", "bs", "ue", "csi", "k"}
_IN_OBJECTIVES_UNIT = "optimum", "upper_bound"


def figure_columns(users: int) -> list[str]:
    """The columns that finished cells have, with up to `users` users, apart from any `MEANS`."""
    fields = [field.name for field in dataclasses.fields(Result)]
    names = [name for name in fields if name.removesuffix("_ci95") not in _NOT_COLUMNS]
    delays = [f"u{user + 1}_{way}_delay" for user in range(users) for way in ("ul", "dl")]
    names += [*delays, *(f"{name}_ci95" for name in delays), *NETWORK_FIGURES, "frames"]
    return [name + end for name in names for end in (_ENDS if name.endswith("ci95") else [""])]


def is_end_of_interval(name: str) -> bool:
    return name.endswith(tuple(f"ci95{end}" for end in _ENDS))


def unit_of_setting(field: str) -> str:
    """The unit that the ending of a setting's name implies, if any."""
    return next((unit for ending, unit in _UNITS.items() if field.lower().endswith(ending)), "")


def objective_is_rate(rows: list[Row]) -> bool:
    """Whether the objective is the sum rate in all these rows."""
    return FIGURES["objective"].repeats([{"sum_rate": None} | row for row in rows])


@dataclasses.dataclass(frozen=True)
class Column:
    """A column, as a plot's axis or a table's heading.

    Attributes:
        name: Its name in results.csv.
        title: Its name in words.
        unit: Its unit, if it has one.
        figure: The figure that it holds, if it is one.
        is_setting: Whether it tells which cell a row is, and so is exact.
    """

    name: str
    title: str
    unit: str = ""
    figure: Figure | None = None
    is_setting: bool = False

    @classmethod
    def of(cls, name: str, axes: list[str], rows: list[Row]) -> Self:
        """The column `name` of these finished `rows`. `axes` are the grid's fields."""
        if name in (*axes, "study", "protocol", "policy", "seed"):
            is_ours = not any(row["protocol"] == "model" for row in rows)
            unit = unit_of_setting(name) or (_MORE_UNITS.get(name, "") if is_ours else "")
            return cls(name, _in_words(name), unit, is_setting=True)
        if name.startswith(MEANS):
            return cls(name, f"Mean {name.removeprefix(MEANS)}")
        score = FIGURES["sum_rate" if objective_is_rate(rows) else "objective"]
        if figure := FIGURES.get(name):
            return cls(name, figure.title, (score if name == "regret" else figure).unit, figure)
        if found := _USER_DELAY.fullmatch(name):
            return cls(name, f"U{found[1]} {found[2].upper()} delay", "frames", FIGURES["delay"])
        if name in _IN_OBJECTIVES_UNIT:
            return cls(name, _in_words(name), score.unit, FIGURES["objective"])
        if name == "ceiling":
            return cls(name, "Ceiling", FIGURES["sum_rate"].unit, FIGURES["sum_rate"])
        whole = FIGURES.get(name.partition("ci95")[0].rstrip("_") or "sum_rate")
        return cls(name, _in_words(name), whole.unit if whole else "")

    @property
    def label(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title

    @property
    def scale(self) -> int:
        """What to multiply by for the title to be true: the file holds percentages as shares."""
        return 100 if self.figure and self.figure.style == "percent" else 1

    @property
    def limits(self) -> Interval:
        return self.figure.limits if self.figure else (-math.inf, math.inf)

    def interval(self, row: Row) -> Interval | None:
        """The 95% interval of this row's value, if it has one."""
        if self.is_setting:
            return None
        if (error := row.get(f"{self.name}_error")) is not None:
            return row[self.name] - error, row[self.name] + error
        name = FIGURES[self.name].interval_name if self.name in FIGURES else f"{self.name}_ci95"
        low, high = (row.get(name + end) for end in _ENDS)
        return None if low is None or high is None else (low, high)

    def phrase(self, value: Any) -> str:
        """A setting's value for a legend, such as "Noise = 5 dBm"."""
        if self.name in ("protocol", "policy", "scenario"):
            return str(value).removesuffix(".toml") if self.name == "scenario" else str(value)
        unit = f" {self.unit}" if self.unit.startswith("dB") else ""
        return f"{self.title} = {value_text(value)}{unit}"


def value_text(value: Any) -> str:
    """A setting's value, with no decimals that say nothing."""
    return f"{value:.12g}".replace("inf", "∞") if isinstance(value, float) else str(value)


def _in_words(name: str) -> str:
    """Such as "SNR shift" for snr_shift_db. A short name is a symbol, and is kept as it is."""
    words = re.sub("(?<=.)_dbm?$", "", name, flags=re.IGNORECASE).split("_")
    if len(words[0]) < 3 and words[0] not in _IN_CAPITALS - {"k"}:
        return "_".join(words)
    text = " ".join(word.upper() if word in _IN_CAPITALS else word for word in words)
    return text[0].upper() + text[1:]
