"""Train one or more seeds, or go on with them, and compare them with the baselines."""

import contextlib
import dataclasses
import itertools
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from relay_agents.recipes import ALGORITHMS, RecipeLike, recipe_for
from relay_agents.runs import migrations, seed_runs
from relay_agents.runs.manifest import Manifest, read_manifest
from relay_baselines import headroom, holdout
from relay_baselines.kinds import default_baselines
from relay_env import InputError, Network, checks
from relay_env.network import EnvLike
from relay_env.numerics import MAX_SEED
from relay_env.scenario import SHADOWING_FIELDS
from relay_env.simulation.wrapping import bare_network
from relay_lab.comparing import MOST_FRAMES, Comparison, compare
from relay_lab.extras import require
from relay_lab.policies.naming import network_for
from relay_lab.report.saving import check_destination, save_comparison
from relay_lab.scoring.network_notes import on_headroom
from relay_lab.scoring.seed_spread import pool_seeds

DEFAULT_ALGORITHM = "ppo"
_MOST_SEEDS = 1000
# A function from a title to a context manager that shows progress. The context gives None, or a
# function to call with the frames done and the frames planned.
ProgressDisplay = Callable[[str], contextlib.AbstractContextManager[Any]]


def train_and_compare(
    env: EnvLike | None,
    algo: str | None = None,
    *,
    out: str | os.PathLike,
    seed: int | None = None,
    seeds: int | None = None,
    recipe: RecipeLike = None,
    settings: dict[str, Any] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    eval_frames: int | None = None,
    command: str | None = None,
    display: ProgressDisplay = lambda title: contextlib.nullcontext(),
) -> Comparison:
    """Train agents and compare them with the baselines, as `relay-env train` does.

    Args:
        env: An environment or a `Network`. With `resume`, None stands for that of the runs.
        algo: "ppo" (the default), "maskable-ppo", "dqn" or "afterstate".
        out: The folder for the run and the comparison. Several seeds get a subfolder each.
        seed: The first seed, 0 by default.
        seeds: How many consecutive seeds to train, 1 by default.
        recipe: The training settings, as for `relay_agents.load_recipe`.
        settings: Changes to the recipe, such as `{"frames": 100_000}`.
        resume: Go on with the runs in `out`. Any other argument that is given must repeat their
            own settings, except that `frames` may grow.
        overwrite: Replace the runs in `out`.
        eval_frames: How many frames each policy plays in the comparison, as for `compare`.
        command: The command line to record in each run's manifest.
        display: Shows progress. It is called with each stage's title, and returns a context
            manager that gives None or a function of the frames done and planned.

    Returns:
        The comparison, which is also saved in `out`.

    Raises:
        InputError: If an argument is invalid or contradicts a resumed run, or `out` is taken.
    """
    require("train", "Training")
    from relay_agents import training

    out, settings = Path(out).expanduser(), settings or {}
    if resume and overwrite:
        raise InputError("Give --resume or --overwrite, not both.")
    for name, value, low, high in (
        ("seed", seed, 0, MAX_SEED - _MOST_SEEDS),
        ("seeds", seeds, 1, _MOST_SEEDS),
        ("eval-frames", eval_frames, 1, MOST_FRAMES),
    ):
        if value is not None:
            checks.whole_number(name, value, low, high)
    check_destination(out, as_folder=True)
    if resume:
        folders = seed_runs.run_folders(out)
        network = network_for(folders) if env is None else bare_network(env)
        frames = _frames_to_resume(folders, network, algo, recipe, settings)
        _check_seeds(out, folders, seed, seeds)
        runs = training.resumed_runs(
            folders, frames, network.scenario.channel, network.scenario.system_model
        )
    else:
        network, algo = bare_network(env), algo or DEFAULT_ALGORITHM
        chosen = recipe_for(network, algo, recipe, **settings)
        default_baselines(network)  # This refuses limits that cannot be kept, before any training.
        numbers = range(seed or 0, (seed or 0) + (seeds or 1))
        runs = training.new_runs(network, algo, out, numbers, chosen, overwrite, command)
    with runs as folders:  # they stay locked until their results are saved
        if network.scenario.traffic_fields and (spare := headroom(network)).factor < 1:
            warnings.warn(next(on_headroom(network, spare)), stacklevel=2)
        manifests = {folder: read_manifest(folder)[0] for folder in folders}
        for folder, manifest in manifests.items():
            with display(f"Training {manifest.algo}, seed {manifest.seed}") as progress:
                training.learn(
                    folder, network.scenario.channel, network.scenario.system_model, progress
                )
        with display("Comparing"):
            comparison = _compare_runs(network, manifests, out, eval_frames)
            save_comparison(comparison, out, as_folder=True)
    return comparison


def new_run_folder(algo: str | None) -> Path:
    """The first of runs/ALGO-1, runs/ALGO-2 and so on that does not exist yet."""
    algo = checks.one_of("algo", algo or DEFAULT_ALGORITHM, ALGORITHMS)
    paths = (Path("runs", f"{algo}-{number}") for number in itertools.count(1))
    return next(path for path in paths if not path.exists())


def _compare_runs(
    network: Network, runs: dict[Path, Manifest], out: Path, frames: int | None
) -> Comparison:
    """Compare the runs with the default baselines. On a trace, they play the held-out rows."""
    algo = next(iter(runs.values())).algo
    agents = {
        f"{algo} (seed {manifest.seed})" if len(runs) > 1 else algo: folder
        for folder, manifest in runs.items()
    }
    unseen = Network(network.protocol.name, holdout.with_open_span(network.scenario))
    baselines = {name: name for name in default_baselines(network)}
    comparison = compare(unseen, agents | baselines, frames=frames)
    if len(runs) == 1:
        return comparison
    seeds = {manifest.seed for manifest in runs.values()}
    if others := [str(seed) for seed in seed_runs.stored_seeds(out) if seed not in seeds]:
        note = f"{out} also holds seed {', '.join(others)} from another training, not in this mean."
        comparison = dataclasses.replace(comparison, notes=[*comparison.notes, note])
    return pool_seeds(comparison, algo, list(agents))


def _frames_to_resume(
    folders: list[Path], network: Network, algo: str | None, recipe: Any, settings: dict[str, Any]
) -> int | None:
    """Refuse any change to the runs but their length. Returns the new frames, if given."""
    manifest, trained_on = read_manifest(folders[0])
    whole = holdout.before_split(trained_on.scenario, manifest.held_out_span)
    then = {"algo": manifest.algo, "protocol": manifest.protocol} | whole.to_dict()
    now = then | {"protocol": network.protocol.name} | network.scenario.to_dict()
    for name in SHADOWING_FIELDS:  # `to_dict` leaves these out when they are not used
        then[name], now[name] = getattr(whole, name), getattr(network.scenario, name)
    now["algo"] = checks.one_of("algo", algo or manifest.algo, ALGORITHMS)
    if not network.scenario.span_was_given:
        now["trace_span"] = then["trace_span"]
    if manifest.channel_fingerprint:  # resuming checks the fingerprint, so the name may differ
        now["channel"] = now["channel"] and then["channel"]
    for key in ("system_model", "parameters", "description"):  # resuming checks the model too
        then.pop(key, None)
    _check_same(folders[0], then, now)
    stored = manifest.settings()
    recipe = recipe or stored
    chosen = recipe_for(network, manifest.algo, recipe, **settings)
    fixed = stored.model_dump(exclude={"frames", "patience"})
    if not migrations.matches_first_recipe(fixed, network, manifest.algo, recipe, settings):
        _check_same(folders[0], fixed, chosen.model_dump())
    new_length = any(str(name).strip().lower() == "frames" for name in settings)
    for folder in folders[1:]:  # their mean is reported, so they must differ in the seed alone
        other = read_manifest(folder)[0].identity()
        if new_length:
            del other["frames"], other["patience"]
        _check_same(folder, other, manifest.identity())
    return chosen.frames if new_length else None


def _check_seeds(out: Path, folders: list[Path], seed: int | None, seeds: int | None) -> None:
    then = {"seed": read_manifest(folders[0])[0].seed, "seeds": len(folders)}
    given = {"seed": seed, "seeds": seeds}
    _check_same(out, {name: then[name] for name in then if given[name] is not None}, given)


def _check_same(folder: Path, then: dict[str, Any], now: dict[str, Any]) -> None:
    """Refuse the first value in `now` that differs from what the run was trained with."""
    for name, value in then.items():
        if now.get(name) != value:
            remedy = f"{folder} was trained with {value}. Drop the change, or start a new run."
            raise checks.refuse(name, now.get(name), remedy)
