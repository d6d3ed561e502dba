"""Train an agent into a run folder, or go on with one."""

import contextlib
import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from relay_agents.agent import Agent, load_agent
from relay_agents.recipes import ALGORITHMS, Recipe, RecipeLike, recipe_for
from relay_agents.runs import seed_runs
from relay_agents.runs.folder import (
    CHECKPOINT,
    MANIFEST,
    WEIGHTS,
    check_free,
    exclusive,
    files_for,
    replace_runs,
)
from relay_agents.runs.manifest import (
    Manifest,
    check_channel_named,
    damaged,
    first_files,
    read_manifest,
)
from relay_agents.storage import write_together
from relay_agents.training.environments import as_learner_meets, bare_envs, reward_unit
from relay_agents.training.learning import Progress, frames_in, learn
from relay_baselines import holdout
from relay_env import Channel, InputError, Network, SystemModel, checks
from relay_env.channels import channel_changes, fingerprint_of
from relay_env.models import NamedModel
from relay_env.network import EnvLike
from relay_env.numerics import MAX_SEED
from relay_env.simulation.wrapping import bare_network


def train(
    env: EnvLike,
    algo: str = "ppo",
    *,
    out: str | os.PathLike,
    seed: int = 0,
    recipe: RecipeLike = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **settings: Any,
) -> Agent:
    """Train an agent, and save the run in a folder.

    With a `patience`, training stops once validation has stopped improving, and
    `agent.origin.stopped_at` says when. On a trace, the agent learns on the first 70% of
    `trace_span`.

    Args:
        env: An environment or a `Network`. Wrappers are left out, with a warning if they may
            change observations, actions or rewards.
        algo: "ppo", "maskable-ppo", "dqn" or "afterstate".
        out: The run's folder, which must be new or empty unless `overwrite` is set.
        seed: Seeds the initial weights, the exploration and the channels of training.
        recipe: The training settings, as for `load_recipe`.
        overwrite: Replace a run that is already in `out`.
        progress: Called between updates with the frames done and the frames planned.
        **settings: Changes to the recipe, such as `frames=100_000`.

    Returns:
        The trained agent.

    Raises:
        InputError: If a setting is invalid, or `out` is taken or cannot be written.
    """
    network, folder = bare_network(env), Path(out).expanduser()
    chosen = recipe_for(network, algo, recipe, **settings)
    with new_runs(network, algo, folder, [seed], chosen, overwrite):
        learn(folder, network.scenario.channel, network.scenario.system_model, progress)
    return load_agent(out, network)


def resume(
    run: str | os.PathLike,
    *,
    frames: int | None = None,
    channel: str | Channel | None = None,
    progress: Progress | None = None,
    system_model: str | SystemModel | type[SystemModel] | None = None,
) -> Agent:
    """Go on training from a run's last checkpoint.

    Args:
        run: The run's folder.
        frames: A new total of frames, all of which are played. By default the plan is kept.
        channel: The custom channel of training, if there was one, as in a scenario. It must be
            given again, because a run never imports code.
        progress: Called between updates with the frames done and the frames planned.
        system_model: The system model of training, if there was one, for the same reason.

    Returns:
        The trained agent.

    Raises:
        InputError: If the run is damaged or in use, `frames` is fewer than those done, or the
            channel or the system model is not that of training.
    """
    folder = Path(run).expanduser()
    trained_on = read_manifest(folder)[1]
    named = trained_on.replace(system_model=system_model) if system_model else trained_on
    model = named.scenario.system_model
    with resumed_runs([folder], frames, channel, model):
        network = learn(folder, channel, model, progress)
    return load_agent(folder, network if model or network.scenario.channel is not None else None)


@contextlib.contextmanager
def new_runs(
    network: Network,
    algo: str,
    out: Path,
    seeds: Sequence[int],
    recipe: Recipe,
    overwrite: bool,
    command: str | None = None,
) -> Iterator[list[Path]]:
    """A locked run for each seed, ready to `learn`. A refusal leaves every folder as it was."""
    algo = checks.one_of("algo", algo, ALGORITHMS)
    seeds = [checks.whole_number("seed", seed, 0, MAX_SEED) for seed in seeds]
    played, fitted = holdout.split(network.scenario)
    network = network.replace(trace_span=fitted.trace_span)
    # Try the environments first, so that bad input leaves no folder behind.
    as_learner_meets(bare_envs(network, recipe, seeds[0], 0), recipe).reset()
    held_out = played.trace_span if played.trace else None
    others = {"held_out_span": held_out, "reward_unit": reward_unit(network, recipe)}
    first = Manifest.new(algo, network, recipe, seed=0, command=command, **others)
    runs = {
        folder: first_files(first.model_copy(update={"seed": seed}), network)
        for seed, folder in seed_runs.folders_for(out, seeds).items()
    }

    def check_folders() -> None:
        for folder, files in runs.items():
            check_free(folder, files_for(algo, bool(fitted.trace)), files, overwrite)

    seed_list = {}
    if len(seeds) > 1:
        seed_runs.check_free_for_seeds(out)
        earlier = [] if overwrite else seed_runs.seeds_like(out, first)
        seed_list = {out: {seed_runs.SEED_LIST: seed_runs.seed_list([*earlier, *seeds])}}
    check_folders()
    with exclusive(runs):
        check_folders()  # another process may have finished a run here meanwhile
        replace_runs(runs | seed_list)
        yield list(runs)


@contextlib.contextmanager
def resumed_runs(
    folders: list[Path], frames: int | None, channel: Any, model: NamedModel | None
) -> Iterator[list[Path]]:
    """These runs, locked and ready to `learn`. A refusal leaves every folder as it was."""
    for folder in folders:
        manifest, network = read_manifest(folder)
        _check_model(folder, network.scenario.system_model, model)
        _check_channel(folder, manifest, network, channel)
    with exclusive(folders):
        extended = {}
        for folder in folders:
            manifest, done = read_manifest(folder)[0], frames_in(folder / WEIGHTS)
            if done and not (folder / CHECKPOINT).exists():
                raise damaged(folder, CHECKPOINT, "it is missing")
            if frames is not None:
                # The last update can take a run past its planned frames. Giving that same
                # number again is allowed, although it is fewer than the frames done.
                least = 1 if frames == manifest.recipe["frames"] else max(done, 1)
                budget = {"frames": checks.whole_number("frames", frames, least, 10**12)}
                changes = {"recipe": manifest.recipe | budget | {"patience": 0}, "stopped_at": None}
                manifest = manifest.model_copy(update=changes)
                extended[folder / MANIFEST] = manifest.to_bytes()
        write_together(extended)
        yield folders


def _check_model(folder: Path, then: NamedModel | None, now: NamedModel | None) -> None:
    """Refuse a system model that differs in any way from that of training."""
    if then and now and now.checked:  # `checked` refuses a model that was not named again
        changes = then.differences_from(now) or ["other code"] * then.has_other_code_than(now)
        if changes:
            raise InputError(
                f"{folder} was trained on {then.title} with {', '.join(changes)}. Give that "
                "model, or start a new run."
            )


def _check_channel(folder: Path, manifest: Manifest, network: Network, channel: Any) -> None:
    """Refuse a custom channel other than that of training, or warn if there is no telling."""
    if network.scenario.channel is None:
        if channel is not None:
            warnings.warn(f"{folder} has no custom channel, so channel is ignored.", stacklevel=4)
        return
    check_channel_named(folder, network, channel is not None)
    now = fingerprint_of(network.scenario.replace(channel=channel))
    if manifest.channel_fingerprint is None or now is None:
        warnings.warn(
            f"{folder} stored only the name of its channel, {network.scenario.channel}. "
            "Make sure that this is the same model, with the same parameters.",
            stacklevel=4,
        )
    elif changes := channel_changes(manifest.channel_fingerprint, now):
        raise InputError(
            f"{folder} was trained on another channel: {network.scenario.channel} with "
            f"{', '.join(changes)}. Give that one, or start a new run."
        )
