"""Sort a study's keys into its own, the settings that all cells share, and the grid."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from relay_env import InputError, Network, checks
from relay_env.models import is_parameter
from relay_env.scenario import beside
from relay_lab.studies.cells import METHODS
from relay_lab.studies.grids import LATER_KEYS, STUDY_KEYS, Settings


def sorted_keys(table: Settings, folder: Path) -> tuple[Settings, Settings, dict[str, list]]:
    """The study's own keys, spelled as ours, then the fixed settings, then the grid."""
    later = {key: table[key] for key in table if checks.folded(key) in LATER_KEYS}
    own = {k: table[k] for k in table if k not in later and _is_study_key(k, table, folder)}
    fixed = {key: table[key] for key in table if key not in own and key not in later}
    grid = _flattened(table_in(checks.known_keys("study key", own, STUDY_KEYS), "grid"))
    first = at_first_point(fixed, grid)
    first["scenario"] = beside(folder, "scenario", first.get("scenario"))
    for key, value in later.items():
        if _is_for_model(key, later, first):
            _warn_if_meant_for_study(key, value)
            fixed[key] = value
        else:
            own[key] = value
    return checks.known_keys("study key", own, STUDY_KEYS), fixed, grid


def at_first_point(fixed: Settings, grid: Mapping[str, list]) -> Settings:
    return fixed | {field: values[0] for field, values in grid.items() if values}


def listed(value: Any) -> list:
    """One value or several as a list, with NumPy's numbers as Python's."""
    if not checks.is_list(value):
        value = [value]
    return [each.tolist() if isinstance(each, np.ndarray | np.generic) else each for each in value]


def table_in(table: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    if not isinstance(table.get(key, {}), Mapping):
        raise checks.refuse(key, table[key], f"write it as a table, under a [{key}] line.")
    return table.get(key, {})


def _flattened(grid: Mapping[str, Any]) -> dict[str, list]:
    """The grid, with the entries of any [grid.parameters] table among its own."""
    inner = table_in(grid, "parameters")
    if twice := grid.keys() & inner.keys():
        raise InputError(f"The grid has {twice.pop()!r} twice. Keep one.")
    fields = {field: grid[field] for field in grid if field != "parameters"} | dict(inner)
    return {field: listed(values) for field, values in fields.items()}


def _is_study_key(key: str, table: Mapping[str, Any], folder: Path) -> bool:
    """A study's keys may be spelled in any case, but a model's exact parameter comes first."""
    if key in STUDY_KEYS or checks.folded(key) not in STUDY_KEYS:
        return key in STUDY_KEYS
    return not is_parameter(key, beside(folder, "scenario", table.get("scenario")), table)


def _is_for_model(key: str, later: Settings, settings: Settings) -> bool:
    """Whether a model takes one of the `later` keys, which then keeps that meaning.

    A parameter that is set in the table `parameters` leaves the key free for the study.
    """
    fields = dict(settings)
    base, parameters = fields.pop("scenario"), fields.get("parameters")
    if isinstance(parameters, Mapping) and checks.folded(key) in map(checks.folded, parameters):
        return False
    spellings = {key, key.lower(), key.title(), key.capitalize(), key.upper()}
    if any(is_parameter(spelling, base, fields) for spelling in spellings):
        return True
    try:  # The model may spell it in yet another way, or take any keyword.
        exact = {name: later[name] for name in later if is_parameter(name, base, fields)}
        Network("model", base, **fields | exact | {key: later[key]})
    except InputError:
        return False
    return True


def _warn_if_meant_for_study(key: str, value: Any) -> None:
    is_method = checks.folded(key) == "method" and checks.folded(value) in METHODS
    if is_method or any(isinstance(each, Mapping) for each in listed(value)):
        warnings.warn(
            f"The model takes a parameter {key}, so the study passes that key to the model. To "
            "use the study's own, also set the model's under [parameters].",
            stacklevel=1,
        )
