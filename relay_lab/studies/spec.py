"""Read a study file into cells."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import relay_baselines
from relay_agents.recipes import ALGORITHMS, recipe_on, variant_in_study
from relay_env import InputError, Scenario, checks, load_scenario
from relay_env.inputs.files import read_toml
from relay_env.numerics import MAX_SEED
from relay_env.protocols import PROTOCOLS
from relay_env.scenario import FIELDS, beside
from relay_lab.studies import migrations
from relay_lab.studies.cells import Cell

MAX_CELLS = 100_000
# Grid fields that set an uplink field and a downlink field to the same value.
_PAIRS = {"buffers": ("ul_buffer", "dl_buffer"), "arrivals": ("ul_arrivals", "dl_arrivals")}
_LISTS = ("protocols", "baselines", "algorithms", "seeds")
_KEYS = ("name", "scenario", *_LISTS, "eval_frames", "grid", "recipes", *FIELDS)


@dataclasses.dataclass(frozen=True)
class Entry:
    """A cell with its place in the study.

    Attributes:
        labels: The first columns of the cell's row in the table.
        cell: The work to do.
        key: The name that the cell is stored under.
        first_release_key: The name that the first release would have stored it under.
    """

    labels: dict[str, Any]
    cell: Cell
    key: str
    first_release_key: str

    def __str__(self) -> str:
        return ", ".join(f"{name}={value}" for name, value in self.labels.items())


@dataclasses.dataclass(frozen=True)
class Study:
    name: str
    axes: list[str]  # The names of the grid's fields.
    entries: list[Entry]


def read_study(path: Path) -> Study:
    """Read and check a study's TOML file. An InputError names the file and the bad value."""
    table = read_toml(path, "study")
    with checks.blaming(path):
        return _study(checks.known_keys("study key", table, _KEYS), path)


def _study(table: dict[str, Any], path: Path) -> Study:
    name = str(table.get("name", path.stem))
    protocols = _names("protocol", table.get("protocols", "nodba"), PROTOCOLS)
    baselines = _names("baseline", table.get("baselines", []), relay_baselines.NAMES)
    algorithms = _names("algorithm", table.get("algorithms", []), ALGORITHMS)
    seeds = [
        checks.whole_number("seeds", seed, 0, MAX_SEED) for seed in _listed(table.get("seeds", 0))
    ]
    seeds = list(dict.fromkeys(seeds))
    frames = table.get("eval_frames")
    frames = None if frames is None else checks.whole_number("eval_frames", frames, 1, 10**12)
    grid = checks.known_keys("grid field", _table(table, "grid"), ["scenario", *_PAIRS, *FIELDS])
    grid = {field: _listed(values) for field, values in grid.items()}
    for both, pair in _PAIRS.items():
        if both in grid and grid.keys() & pair:
            raise InputError(f"grid.{both} sets {' and '.join(pair)} together. Give it or them.")
    factors: dict[str, list] = {
        "protocols": protocols,
        "baselines or algorithms": baselines + algorithms,
        "seeds": seeds,
    }
    for factor, values in (factors | grid).items():
        if not values:
            raise InputError(f"The study has no {factor}: give at least one value.")
    if (count := math.prod(map(len, (factors | grid).values()))) > MAX_CELLS:
        raise InputError(
            f"The study has {count:,} cells, over the limit of {MAX_CELLS:,}. Split it."
        )

    given = checks.known_keys("algorithm in recipes", _table(table, "recipes"), ALGORITHMS)

    @functools.cache
    def recipe(policy: str, kind: str | None) -> dict[str, Any] | None:
        if policy not in ALGORITHMS:
            return None
        source = _recipe_beside(path.parent, given.get(policy))
        return recipe_on(kind, policy, source).model_dump(mode="json")

    for algo in given:  # A bad recipe is refused even if no cell uses it.
        recipe(algo, None)
    fixed = {field: table[field] for field in ("scenario", *FIELDS) if field in table}
    entries = []
    for values in itertools.product(*grid.values()):
        point = dict(zip(grid, values, strict=True))
        scenario = _scenario(fixed | point, path.parent)
        shown = {field: _label(field, value, scenario) for field, value in point.items()}
        for protocol, policy, seed in itertools.product(*factors.values()):
            holds_out = bool((algorithms or "planner" in baselines) and scenario.trace)
            settings = recipe(policy, variant_in_study(protocol, scenario))
            cell = Cell(protocol, scenario, policy, settings, seed, frames, holds_out)
            earlier_key = migrations.first_release_key(cell, recipe(policy, None))
            labels = {"study": name, **shown, "protocol": protocol, "policy": policy, "seed": seed}
            entries.append(Entry(labels, cell, cell.key(), earlier_key))
    return Study(name, list(grid), entries)


def _listed(value: Any) -> list:
    return value if isinstance(value, list) else [value]


def _names(kind: str, value: Any, known: Collection[str]) -> list[str]:
    return list(dict.fromkeys(checks.one_of(kind, name, known) for name in _listed(value)))


def _table(table: dict[str, Any], key: str) -> Mapping[str, Any]:
    if not isinstance(table.get(key, {}), Mapping):
        raise checks.refuse(key, table[key], f"write it as a table, under a [{key}] line.")
    return table.get(key, {})


def _recipe_beside(folder: Path, recipe: Any) -> Any:
    """If `recipe` names a file, its path from the study's folder. Otherwise `recipe` itself."""
    is_file = isinstance(recipe, str) and Path(recipe).suffix
    return folder / recipe.replace("\\", "/") if is_file else recipe


def _scenario(fields: dict[str, Any], folder: Path) -> Scenario:
    """The scenario at one point of the grid. File names are relative to the study's folder."""
    for both in _PAIRS.keys() & fields:
        fields |= dict.fromkeys(_PAIRS[both], fields.pop(both))
    base = fields.pop("scenario", None)
    if isinstance(base, Mapping):
        base = checks.known_keys("scenario field", base, ["scenario", *FIELDS])
        base = {field: beside(folder, field, value) for field, value in base.items()}
    fields = {field: beside(folder, field, value) for field, value in fields.items()}
    return load_scenario(beside(folder, "scenario", base), **fields)


def _label(field: str, value: Any, scenario: Scenario) -> Any:
    """A grid value as the table shows it: a number as parsed, and a file or a name as written."""
    if field in ("scenario", "trace", "channel"):
        return str(value)
    understood = getattr(scenario, _PAIRS[field][0] if field in _PAIRS else field)
    return str(list(understood)) if isinstance(understood, tuple) else understood
