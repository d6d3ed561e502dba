"""Train an agent into a run folder, or go on with one."""

import contextlib
import os
import random
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from filelock import FileLock, Timeout
from stable_baselines3.common.utils import set_random_seed

from relay_agents.afterstate import AfterstateLearner
from relay_agents.agent import Agent, as_trained, load_agent
from relay_agents.checkpoints import SB3_ZIP, TENSORBOARD, Checkpoints
from relay_agents.holdout import split_trace
from relay_agents.manifest import (
    CURVE,
    MANIFEST,
    TRACE,
    Manifest,
    channel_not_named,
    damaged,
    read_manifest,
    write_manifest,
)
from relay_agents.recipes import ALGORITHMS, AfterstateRecipe, Recipe, Sb3Recipe, load_recipe
from relay_agents.sb3_learner import Sb3Learner
from relay_agents.tensors import CHECKPOINT, WEIGHTS, read_tensors
from relay_agents.training_env import TrainingEnv
from relay_env import InputError, Network, checks, network_of
from relay_env.seeds import MAX_SEED, Purpose, generator

Progress = Callable[[int, int], None]  # frames done, frames planned
_LOCK = ".lock"
_MOST_VALUES_HELD = 2**30  # in a rollout, a replay buffer or a batch of scores


def train(
    env: Any,
    algo: str = "ppo",
    *,
    out: str | os.PathLike,
    seed: int = 0,
    recipe: Any = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **settings: Any,
) -> Agent:
    """Train `algo` on an environment's network, or a `Network`, and save the run in `out`.

    `recipe` and `settings` (such as `frames`) are those of `load_recipe`. On a trace it learns
    on the first 70% of `trace_span`.
    """
    network = network_of(env)
    create_run(network, algo, out, seed, recipe_for(network, algo, recipe, **settings), overwrite)
    resume(out, channel=network.scenario.channel, progress=progress)
    return load_agent(out, network)


def create_run(
    network: Network,
    algo: str,
    out: str | os.PathLike,
    seed: int,
    recipe: Recipe,
    overwrite: bool,
    command: str | None = None,
) -> None:
    """Write the manifest of a run that has yet to learn anything."""
    algo, folder = checks.one_of("algo", algo, ALGORITHMS), Path(out).expanduser()
    seed = checks.whole_number("seed", seed, 0, MAX_SEED)
    network, held_out = split_trace(network)
    TrainingEnv(network, recipe, seed, 0).reset()  # so that bad input leaves no folder behind
    check_free(folder, overwrite)
    with _exclusive(folder):
        _remove_run(folder)
        details = {"seed": seed, "held_out_span": held_out, "command": command}
        write_manifest(folder, Manifest.new(algo, network, recipe, **details), network)


def resume(
    run: str | os.PathLike,
    *,
    frames: int | None = None,
    channel: Any = None,
    progress: Progress | None = None,
) -> Agent:
    """Go on from a run's last checkpoint, up to its planned frames or to a larger `frames`.

    A run on a custom channel needs that `channel` again, since a run never imports code.
    """
    folder = Path(run).expanduser()
    manifest, network = read_manifest(folder)
    if network.scenario.channel is not None:
        if channel is None:
            raise channel_not_named(folder, network)
        network = network.replace(channel=channel)
    with _exclusive(folder):
        done = read_tensors(folder / WEIGHTS)[1]["frames"] if (folder / WEIGHTS).exists() else 0
        if done and not (folder / CHECKPOINT).exists():
            raise damaged(folder, CHECKPOINT, "it is missing")
        if frames is not None and frames != manifest.recipe["frames"]:
            frames = checks.whole_number("frames", frames, max(done, 1), 10**12)
            manifest = manifest.model_copy(update={"recipe": manifest.recipe | {"frames": frames}})
            write_manifest(folder, manifest, network)
        _learn(folder, manifest, network, progress)
    return load_agent(folder)


def recipe_for(network: Network, algo: str, recipe: Any, /, **settings: Any) -> Recipe:
    """The recipe, with what depends on the network settled."""
    algo = checks.one_of("algo", algo, ALGORITHMS)
    chosen = load_recipe(algo, recipe, **settings)
    if chosen.channel_input is None:
        chosen = chosen.model_copy(
            update={"channel_input": not network.scenario.independent_frames}
        )
    protocol, values = network.protocol, chosen.model_dump()
    batch = max(chosen.n_envs, values.get("batch_size", 0))
    stored = values.get("buffer_size") or chosen.n_envs * values.get("n_steps", 1)
    scored = protocol.choices if algo == "dqn" else protocol.shortlist_size
    actions = as_trained(algo, network).actions.limit * (algo != "afterstate")
    needs = batch * max(actions, scored * chosen.degree**2), stored * network.codec.size
    if max(*needs, stored * actions * (algo == "maskable-ppo")) > _MOST_VALUES_HELD:
        raise InputError(
            f"{algo} with this recipe and {protocol.users} users would hold over 2^30 numbers at "
            "once. Lower n_envs, n_steps, batch_size or buffer_size, or use afterstate."
        )
    return chosen


def check_free(folder: Path, overwrite: bool) -> None:
    if (folder / MANIFEST).exists():
        if not overwrite:
            raise InputError(
                f"{folder} already holds a run. Pass --resume or --overwrite, or another --out."
            )
    elif folder.exists() and (folder.is_file() or any(p.name[0] != "." for p in folder.iterdir())):
        raise InputError(f"{folder} exists and is not a run. Give a new or empty folder as --out.")


def _remove_run(folder: Path) -> None:
    """Only the run's own files. The manifest stays until a new one replaces it."""
    for name in (WEIGHTS, CHECKPOINT, SB3_ZIP, CURVE, TRACE, "report.html", "results.json"):
        (folder / name).unlink(missing_ok=True)
    shutil.rmtree(folder / TENSORBOARD, ignore_errors=True)


def _learn(folder: Path, manifest: Manifest, network: Network, progress: Progress | None) -> None:
    algo, recipe, seed = manifest.algo, manifest.settings(), manifest.seed
    network = as_trained(algo, network)
    done = read_tensors(folder / CHECKPOINT)[1]["frames"] if (folder / CHECKPOINT).exists() else 0
    if done >= recipe.frames:
        return
    with _reproducible(int(generator(Purpose.ACTING, seed, done).integers(MAX_SEED))):
        env = TrainingEnv(network, recipe, seed, done)
        learner: AfterstateLearner | Sb3Learner
        if isinstance(recipe, AfterstateRecipe):
            learner = AfterstateLearner(network, recipe, env)
        else:
            assert isinstance(recipe, Sb3Recipe)
            learner = Sb3Learner(algo, network, recipe, env)
        agent, spacing = Agent(algo, network, learner.module), recipe.frames / recipe.checkpoints
        with contextlib.closing(Checkpoints(folder, learner, agent, seed, spacing)) as checkpoints:

            def between_updates(frames: int) -> None:
                checkpoints.save_if_due(frames)
                if progress:
                    progress(frames, recipe.frames)

            checkpoints.save(learner.learn(done, between_updates))


@contextlib.contextmanager
def _exclusive(folder: Path) -> Iterator[None]:
    folder.mkdir(parents=True, exist_ok=True)
    try:
        held = FileLock(folder / _LOCK).acquire(timeout=0)
    except Timeout:
        raise InputError(f"Another process is training in {folder}. Wait for it to end.") from None
    with held:
        yield


@contextlib.contextmanager
def _reproducible(seed: int) -> Iterator[None]:
    """SB3 draws from global generators. Seed them, use one thread, and put all back after."""
    threads, python_state = torch.get_num_threads(), random.getstate()
    numpy_state = np.random.get_state()  # noqa: NPY002
    try:
        with torch.random.fork_rng(devices=[]):
            torch.set_num_threads(1)
            set_random_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
