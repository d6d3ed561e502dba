"""Read a study file into cells."""

import contextlib
import dataclasses
import functools
import itertools
import math
import os
import warnings
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import relay_baselines
from relay_agents.recipes import ALGORITHMS, Variant, recipe_on, variant_in_study
from relay_env import InputError, Scenario, checks
from relay_env.inputs.files import read_toml
from relay_env.network import DEFAULT_PROTOCOL, protocol_class
from relay_env.numerics import MAX_SEED
from relay_env.protocols import PROTOCOLS
from relay_env.scenario import beside
from relay_lab.studies import migrations
from relay_lab.studies.cells import METHODS, SIMULATION, Cell
from relay_lab.studies.grids import ModelGrid, TwoWayGrid
from relay_lab.studies.keys import at_first_point, listed, sorted_keys, table_in
from relay_lab.studies.own_cells import TRAINER_COLUMNS, OwnCell
from relay_lab.studies.players import Player, Reader, by_name, check_distinct
from relay_lab.studies.plot_specs import Plot, read_plots

MAX_CELLS = 100_000
Source = str | os.PathLike | Mapping[str, Any]  # A study's TOML file, or what it would hold.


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
    seeds: list[int]
    entries: list[Entry]
    plots: list[Plot]  # With none, each grid field gets a plot.
    players: Mapping[str, Player]  # by their names in the table


class Additions(NamedTuple):
    """The arguments of `run_study` that add to the study, or replace a part of it."""

    system_model: object = None
    policies: object = None
    trainers: object = None


def folder_of_study(source: Source) -> Path:
    """The folder that a study's paths start from, and in which its modules may lie."""
    return Path.cwd() if isinstance(source, Mapping) else Path(source).absolute().parent


def read_study(
    source: Source, additions: Additions | None = None, imported_before: Collection[str] = ()
) -> Study:
    """Read and check a study.

    Args:
        source: Its TOML file, or a mapping with the same keys.
        additions: What the caller gave beside it.
        imported_before: The modules that were loaded when the study was asked for.
    """
    additions, reader = additions or Additions(), Reader(folder_of_study(source), imported_before)
    if isinstance(source, Mapping):
        return _study(dict(source), Path("study"), additions, reader)
    table = read_toml(Path(source), "study")
    with checks.blaming(source):
        return _study(table, Path(source), additions, reader)


def _study(table: dict[str, Any], path: Path, additions: Additions, reader: Reader) -> Study:
    if additions.system_model is not None:
        table = {key: table[key] for key in table if checks.folded(key) != "system_model"}
        table["system_model"] = additions.system_model
    table, fixed, grid = sorted_keys(table, path.parent)
    protocols, networks = _protocols(table, fixed, grid, path.parent)
    fixed, grid = networks.checked(fixed, grid)
    name = str(table.get("name", path.stem))
    seeds = [
        checks.whole_number("seeds", seed, 0, MAX_SEED) for seed in listed(table.get("seeds", 0))
    ]
    frames = table.get("eval_frames")
    frames = None if frames is None else checks.whole_number("eval_frames", frames, 1, 10**12)
    method = checks.one_of("method", table.get("method", SIMULATION), METHODS)
    players = _players(table, additions, reader)
    factors: dict[str, list] = {
        "protocols": protocols,
        "baselines or algorithms, and no policies or trainers": list(players),
        "seeds": list(dict.fromkeys(seeds)),
    }
    _check_size(factors | grid)
    recipe = _recipes(table, path.parent)
    entries = []
    for combination in itertools.product(*grid.values()):
        point = dict(zip(grid, combination, strict=True))
        scenario = _checked(networks.scenario(fixed | point))
        shown = {field: networks.label(field, value, scenario) for field, value in point.items()}
        holds_out = _holds_out(scenario, players.values())
        for protocol, label, seed in itertools.product(*factors.values()):
            policy, own = players[label].policy, players[label].own
            settings = recipe(policy, variant_in_study(protocol, scenario))
            common = protocol, scenario, policy, settings, seed, frames, holds_out
            cell = OwnCell(*common, own, method=method) if own else Cell(*common, method=method)
            earlier_key = migrations.first_release_key(cell, recipe(policy, None))
            labels = {"study": name, **shown, "protocol": protocol, "policy": label, "seed": seed}
            entries.append(Entry(labels, cell, cell.key(), earlier_key))
    has_trainers = any(player.policy == "trainer" for player in players.values())
    if has_trainers and (taken := grid.keys() & TRAINER_COLUMNS):
        raise InputError(f"The table has its own column {taken.pop()!r}. Rename that parameter.")
    cells = [(entry.labels, entry.cell.scenario) for entry in entries]
    plots = read_plots(table.get("plots", []), cells, list(grid), has_trainers)
    return Study(name, list(grid), factors["seeds"], entries, plots, players)


def _players(table: dict[str, Any], additions: Additions, reader: Reader) -> dict[str, Player]:
    """Everything that plays, by name. The caller's entries replace the study's of the same name."""
    ours = _names("baseline", table.get("baselines", []), relay_baselines.NAMES)
    ours += _names("algorithm", table.get("algorithms", []), ALGORITHMS)
    here = Path.cwd()  # Importing a policy may change it.
    policies, trainers = (
        by_name(key, table.get(key), reader.folder) | by_name(key, getattr(additions, key), here)
        for key in ("policies", "trainers")
    )
    check_distinct([*ours, *policies, *trainers])
    players = {name: Player(name) for name in ours}
    with contextlib.chdir(here):
        players |= {name: reader.policy(name, given) for name, given in policies.items()}
        players |= reader.trainers(trainers, table.get("train_frames"))
    if "train_frames" in table and not trainers:
        message = "train_frames is for trainers, and there are none. [recipes] sets an algorithm's."
        warnings.warn(message, stacklevel=1)
    return players


def _check_size(factors: Mapping[str, list]) -> None:
    for factor, values in factors.items():
        if not values:
            raise InputError(f"The study has no {factor}: give at least one value.")
    if (count := math.prod(map(len, factors.values()))) > MAX_CELLS:
        raise InputError(
            f"The study has {count:,} cells, over the limit of {MAX_CELLS:,}. Split it."
        )


def _recipes(table: dict[str, Any], folder: Path) -> Callable[[str, Variant], Any]:
    """A function that gives an algorithm's settings on a kind of network, and None for the rest."""
    given = checks.known_keys("algorithm in recipes", table_in(table, "recipes"), ALGORITHMS)

    @functools.cache
    def recipe(policy: str, kind: Variant) -> dict[str, Any] | None:
        if policy not in ALGORITHMS:
            return None
        source = _recipe_beside(folder, given.get(policy))
        return recipe_on(kind, policy, source).model_dump(mode="json")

    for algo in given:  # A bad recipe is refused even if no cell uses it.
        recipe(algo, None)
    return recipe


def _checked(scenario: Scenario) -> Scenario:
    if not isinstance(scenario.channel, str | None):
        remedy = "a study cannot tell one such object from another. Name it as module:name."
        raise checks.refuse("channel", scenario.channel, remedy)
    return scenario


def _holds_out(scenario: Scenario, players: Collection[Player]) -> bool:
    """Whether all cells on this scenario are scored on the end of its trace.

    They are if anything learns in the study. An agent that was trained earlier has the same effect,
    unless the user has chosen the rows.
    """
    learns = any(player.policy in (*ALGORITHMS, "planner", "trainer") for player in players)
    has_learned = any(player.has_learned for player in players) and not scenario.span_was_given
    return bool(scenario.trace) and (learns or has_learned)


def _names(kind: str, value: Any, known: Collection[str]) -> list[str]:
    return list(dict.fromkeys(checks.one_of(kind, name, known) for name in listed(value)))


def _recipe_beside(folder: Path, recipe: Any) -> Any:
    """If `recipe` names a file, its path from the study's folder. Otherwise `recipe` itself."""
    is_file = isinstance(recipe, str) and Path(recipe).suffix
    return folder / recipe.replace("\\", "/") if is_file else recipe


def _protocols(
    table: dict[str, Any], fixed: dict[str, Any], grid: dict[str, list], folder: Path
) -> tuple[list[str], TwoWayGrid | ModelGrid]:
    """The study's protocols, and the object that reads the settings of their networks."""
    first = at_first_point(fixed, grid)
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
