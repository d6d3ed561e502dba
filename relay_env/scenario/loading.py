"""Scenarios from presets, TOML files and mappings."""

import os
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any

from relay_env import checks
from relay_env.checks import refuse
from relay_env.inputs.files import read_toml
from relay_env.scenario.fields import FIELDS, MEAN_GAIN_FIELDS, Scenario

ScenarioLike = Scenario | str | os.PathLike | Mapping[str, Any] | None

PRESETS: Mapping[str, Scenario] = MappingProxyType(
    {"femto": Scenario(), "pico": Scenario(relay_power_dbm=30)}
)


def load_scenario(scenario: ScenarioLike = None, /, **fields: Any) -> Scenario:
    """Make a scenario from a preset, a file or a mapping.

    Args:
        scenario: A name in `PRESETS`, a TOML file's path, a mapping of fields, or a `Scenario`.
            None means "femto". In a file or a mapping, the key `scenario` names another
            scenario to start from.
        **fields: Fields of `Scenario`, which override those of `scenario`.

    Returns:
        The checked scenario.

    Raises:
        InputError: If the file cannot be read, or a field is unknown or has a bad value.
    """
    return _load(scenario, fields, Path(), ())


def beside(folder: Path, field: str, value: Any) -> Any:
    """The value of a field in a file that lies in `folder`: paths are relative to the file."""
    if not isinstance(value, str) or field not in ("trace", "scenario"):
        return value
    if field == "scenario" and value.strip().lower() in PRESETS:
        return value
    return folder / Path(value.strip().replace("\\", "/")).expanduser()


def _load(
    source: Any, overrides: Mapping[str, Any], folder: Path, open_files: tuple[Path, ...]
) -> Scenario:
    """`folder` is that of the file being read. `open_files` led to it, and reveal any cycle."""
    if source is None:
        source = "femto"
    if isinstance(source, str):
        source = PRESETS.get(source.strip().lower(), source)
    if isinstance(source, Scenario):
        return source.replace(**overrides) if overrides else source
    overrides = checks.known_keys("scenario field", overrides, FIELDS)
    if isinstance(source, Mapping):
        fields = checks.known_keys("scenario field", source, [*FIELDS, "scenario"])
        if open_files:
            fields = {name: beside(folder, name, value) for name, value in fields.items()}
        if overrides.get("trace") is not None:
            fields = {name: fields[name] for name in fields if name not in MEAN_GAIN_FIELDS}
        return _load(fields.pop("scenario", None), fields | overrides, folder, open_files)
    if not isinstance(source, str | os.PathLike):
        raise refuse("scenario", source, "give a preset's name, a TOML file or a mapping.")
    path = Path(source).expanduser()
    if not path.suffix and (path.is_dir() or not path.exists()):
        raise refuse("scenario", str(source), f"no such file. {checks.suggestion(source, PRESETS)}")
    if path.resolve() in open_files:
        raise refuse("scenario", str(path), "the file starts from itself.")
    table = read_toml(path, "scenario")
    with checks.blaming(path):
        return _load(table, overrides, path.parent, (*open_files, path.resolve()))
