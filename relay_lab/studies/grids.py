"""Turn the settings at one point of a study's grid into a scenario."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from relay_env import InputError, Network, Scenario, checks, load_scenario
from relay_env.scenario import FIELDS, beside
from relay_lab.scoring.results import Result

# Studies had none of these keys at first, so a model's parameter may have the same name.
LATER_KEYS = "method", "policies", "trainers", "train_frames", "plots"
# The keys of a study file that do not describe a network.
STUDY_KEYS = (
    "name",
    "protocols",
    "baselines",
    "algorithms",
    "seeds",
    "eval_frames",
    "grid",
    "recipes",
    *LATER_KEYS,
)
# Grid fields that set an uplink field and a downlink field to the same value.
_PAIRS = {"buffers": ("ul_buffer", "dl_buffer"), "arrivals": ("ul_arrivals", "dl_arrivals")}
_NAMED = ("scenario", "trace", "channel")  # The table shows these as written.
# A parameter with one of these names would be overwritten in the table.
_TABLE_COLUMNS = (
    *("study", "protocol", "policy", "seed", "status", "cell", "error", "notes"),
    *("optimum", "ceiling", "frames", "headroom", "upper_bound"),
)

Settings = dict[str, Any]


def is_true(key: str, value: object) -> bool:
    """A study's yes-or-no setting, which may be in quotes."""
    if checks.folded(value) not in ("true", "false"):
        raise checks.refuse(key, value, "give true or false.")
    return checks.folded(value) == "true"


@dataclasses.dataclass(frozen=True)
class TwoWayGrid:
    """The settings are fields of `Scenario`. File names are relative to the study's `folder`."""

    folder: Path

    def checked(self, fixed: Settings, grid: Settings) -> tuple[Settings, Settings]:
        """The study's fixed settings and its grid, with their keys spelled as ours."""
        fixed = checks.known_keys("study key", fixed, [*STUDY_KEYS, "scenario", *FIELDS])
        grid = checks.known_keys("grid field", grid, ["scenario", *_PAIRS, *FIELDS])
        for both, pair in _PAIRS.items():
            if both in grid and grid.keys() & pair:
                raise InputError(
                    f"grid.{both} sets {' and '.join(pair)} together. Give it or them."
                )
        return fixed, grid

    def scenario(self, fields: Settings) -> Scenario:
        for both in _PAIRS.keys() & fields:
            fields |= dict.fromkeys(_PAIRS[both], fields.pop(both))
        base = fields.pop("scenario", None)
        if isinstance(base, Mapping):
            base = checks.known_keys("scenario field", base, ["scenario", *FIELDS])
            base = {field: beside(self.folder, field, value) for field, value in base.items()}
        fields = {field: beside(self.folder, field, value) for field, value in fields.items()}
        return load_scenario(beside(self.folder, "scenario", base), **fields)

    def label(self, field: str, value: Any, scenario: Scenario) -> Any:
        """A grid value as the table shows it: a number as parsed, and a name as written."""
        if field in _NAMED:
            return str(value)
        understood = getattr(scenario, _PAIRS[field][0] if field in _PAIRS else field)
        return str(list(understood)) if isinstance(understood, tuple) else understood


@dataclasses.dataclass(frozen=True)
class ModelGrid:
    """The settings are a system model's parameters and channel. `Network` checks their names."""

    folder: Path
    protocol: str

    def checked(self, fixed: Settings, grid: Settings) -> tuple[Settings, Settings]:
        for name in grid.keys() & {*_TABLE_COLUMNS, *(f.name for f in dataclasses.fields(Result))}:
            raise InputError(f"The table has its own column {name!r}. Rename that parameter.")
        parameters = fixed.get("parameters")
        if isinstance(parameters, Mapping):  # The grid overrides them, as it does any setting.
            fixed = fixed | {"parameters": {n: v for n, v in parameters.items() if n not in grid}}
        return fixed, grid

    def scenario(self, fields: Settings) -> Scenario:
        base = beside(self.folder, "scenario", fields.pop("scenario", None))
        return Network(self.protocol, base, **fields).scenario

    def label(self, field: str, value: Any, scenario: Scenario) -> Any:
        return value if type(value) in (int, float) else str(value)
