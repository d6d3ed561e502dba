"""Read a study file into cells."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import relay_baselines
from relay_agents.recipes import ALGORITHMS, Variant, recipe_on, variant_in_study
from relay_env import InputError, checks
from relay_env.inputs.files import read_toml
from relay_env.models import is_parameter
from relay_env.network import DEFAULT_PROTOCOL, protocol_class
from relay_env.numerics import MAX_SEED
from relay_env.protocols import PROTOCOLS
from relay_env.scenario import beside
from relay_lab.studies import migrations
from relay_lab.studies.cells import Cell
from relay_lab.studies.grids import STUDY_KEYS, ModelGrid, TwoWayGrid

MAX_CELLS = 100_000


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


def read_study(path: Path, system_model: object = None) -> Study:
    """Read and check a study's TOML file. Any `system_model` replaces the file's."""
    table = read_toml(path, "study")
    if system_model is not None:
        table = {key: table[key] for key in table if checks.folded(key) != "system_model"}
        table["system_model"] = system_model
    with checks.blaming(path):
        return _study(table, path)


def _study(table: dict[str, Any], path: Path) -> Study:
    own = {key: table[key] for key in table if _is_study_key(key, table, path.parent)}
    fixed = {key: table[key] for key in table if key not in own}
    table = checks.known_keys("study key", own, STUDY_KEYS)
    grid = {field: _listed(values) for field, values in _flattened(_table(table, "grid")).items()}
    protocols, networks = _protocols(table, fixed, grid, path.parent)
    fixed, grid = networks.checked(fixed, grid)
    name = str(table.get("name", path.stem))
    baselines = _names("baseline", table.get("baselines", []), relay_baselines.NAMES)
    algorithms = _names("algorithm", table.get("algorithms", []), ALGORITHMS)
    seeds = [
        checks.whole_number("seeds", seed, 0, MAX_SEED) for seed in _listed(table.get("seeds", 0))
    ]
    seeds = list(dict.fromkeys(seeds))
    frames = table.get("eval_frames")
    frames = None if frames is None else checks.whole_number("eval_frames", frames, 1, 10**12)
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
    def recipe(policy: str, kind: Variant) -> dict[str, Any] | None:
        if policy not in ALGORITHMS:
            return None
        source = _recipe_beside(path.parent, given.get(policy))
        return recipe_on(kind, policy, source).model_dump(mode="json")

    for algo in given:  # A bad recipe is refused even if no cell uses it.
        recipe(algo, None)
    entries = []
    for combination in itertools.product(*grid.values()):
        point = dict(zip(grid, combination, strict=True))
        scenario = networks.scenario(fixed | point)
        shown = {field: networks.label(field, value, scenario) for field, value in point.items()}
        for protocol, policy, seed in itertools.product(*factors.values()):
            holds_out = bool((algorithms or "planner" in baselines) and scenario.trace)
            settings = recipe(policy, variant_in_study(protocol, scenario))
            cell = Cell(protocol, scenario, policy, settings, seed, frames, holds_out)
            earlier_key = migrations.first_release_key(cell, recipe(policy, None))
            labels = {"study": name, **shown, "protocol": protocol, "policy": policy, "seed": seed}
            entries.append(Entry(labels, cell, cell.key(), earlier_key))
    return Study(name, list(grid), entries)


def _is_study_key(key: str, table: Mapping[str, Any], folder: Path) -> bool:
    """A study's keys may be spelled in any case, but a model's exact parameter comes first."""
    if key in STUDY_KEYS or checks.folded(key) not in STUDY_KEYS:
        return key in STUDY_KEYS
    return not is_parameter(key, beside(folder, "scenario", table.get("scenario")), table)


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


def _flattened(grid: Mapping[str, Any]) -> dict[str, Any]:
    """The grid, with the entries of any [grid.parameters] table among its own."""
    inner = _table(dict(grid), "parameters")
    if twice := grid.keys() & inner.keys():
        raise InputError(f"The grid has {twice.pop()!r} twice. Keep one.")
    return {field: grid[field] for field in grid if field != "parameters"} | dict(inner)


def _protocols(
    table: dict[str, Any], fixed: dict[str, Any], grid: dict[str, list], folder: Path
) -> tuple[list[str], TwoWayGrid | ModelGrid]:
    """The study's protocols, and the object that reads the settings of their networks."""
    first = fixed | {field: values[0] for field, values in grid.items() if values}
    base = beside(folder, "scenario", first.get("scenario"))
    default = protocol_class(DEFAULT_PROTOCOL, base, first).name
    names = _names("protocol", table.get("protocols", default), PROTOCOLS)
    if not any(PROTOCOLS[name].kind == "system-model" for name in names):
        if default == "model":
            raise checks.refuse("protocols", names, "a system model is its own. Leave this out.")
        return names, TwoWayGrid(folder)
    if len(names) > 1:
        raise checks.refuse("protocols", names, "selection and model each need a study to itself.")
    return names, ModelGrid(folder, names[0])
