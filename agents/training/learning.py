"""Learn in a run that is ready, from its last checkpoint on."""

import contextlib
import random
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium.vector import VectorEnv
from stable_baselines3.common.utils import set_random_seed

from relay_agents.agent import Agent
from relay_agents.limits import limits_of
from relay_agents.recipes import AfterstateRecipe, as_trained
from relay_agents.runs.manifest import read_manifest
from relay_agents.runs.tensors import read_tensors
from relay_agents.sb3_policies import policy_for
from relay_agents.training.afterstate import AfterstateLearner
from relay_agents.training.checkpoints import Checkpoints
from relay_agents.training.environments import as_learner_meets, bare_envs, stored_bit_credit
from relay_agents.training.multipliers import PricedLimits
from relay_agents.training.sb3_learner import Sb3Learner
from relay_agents.training.state_afterstate import StateLearner
from relay_agents.training.stopping import next_stretch, planned_end
from relay_env import Network
from relay_env.models import NamedModel
from relay_env.numerics import MAX_SEED, Purpose, generator

Progress = Callable[[int, int], None]  # frames done, frames planned


def frames_in(tensor_file: Path) -> int:
    """The frames of training behind a file of weights, or 0 if there is no such file."""
    return read_tensors(tensor_file)[1]["frames"] if tensor_file.exists() else 0


def learn(
    folder: Path, channel: Any, model: NamedModel | None, progress: Progress | None
) -> Network:
    """Train a locked run up to its planned frames. Returns the network that it learns on.

    A run holds no code, so any custom `channel` and system `model` are passed in.
    """
    manifest, network = read_manifest(folder)
    if network.scenario.channel is not None:
        network = network.replace(channel=channel)
    if model is not None:
        network = network.replace(system_model=model)
    algo, recipe, seed = manifest.algo, manifest.settings(), manifest.seed
    played, checkpoints = as_trained(algo, network), Checkpoints(folder, manifest)

    def between_updates(frames: int) -> None:
        checkpoints.save_if_due(frames)
        if progress:
            progress(frames, end)

    # Each stretch builds a new learner, so it depends only on the seed and the last checkpoint.
    while stretch := next_stretch(recipe, checkpoints.curve):
        end = planned_end(recipe, checkpoints.curve)
        acting_seed = int(generator(Purpose.ACTING, seed, stretch.first).integers(MAX_SEED))
        with _global_settings(acting_seed):
            bare = bare_envs(played, recipe, seed, stretch.first)
            learner = _new_learner(algo, played, recipe, bare, manifest.reward_unit)
            checkpoints.restore(learner, Agent(algo, played, learner.module))
            checkpoints.save(learner.learn(stretch, between_updates))
    return network


def _new_learner(algo: str, network: Network, recipe: Any, bare: VectorEnv, unit: float) -> Any:
    env: Any = as_learner_meets(bare, recipe, unit, stored_bit_credit(network))
    if isinstance(recipe, AfterstateRecipe):
        has_state = network.protocol.kind == "state-model"
        return (StateLearner if has_state else AfterstateLearner)(network, recipe, env)
    if limits_of(network):
        env = PricedLimits(env, network, unit)
    return Sb3Learner(algo, policy_for(algo, network, recipe), recipe, env)


@contextlib.contextmanager
def _global_settings(seed: int) -> Iterator[None]:
    """Make learning repeatable and quick, and put the caller's global settings back afterwards.

    SB3 draws from the global generators, so they are seeded. Torch runs on one thread, and skips
    its slow checks of each distribution's arguments. Sampling still refuses NaN.
    """
    distribution = torch.distributions.Distribution
    validates = getattr(distribution, "_validate_args", True)
    with contextlib.ExitStack() as restore, torch.random.fork_rng(devices=[]):
        restore.callback(random.setstate, random.getstate())
        restore.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        restore.callback(torch.set_num_threads, torch.get_num_threads())
        restore.callback(distribution.set_default_validate_args, validates)
        set_random_seed(seed)
        torch.set_num_threads(1)
        distribution.set_default_validate_args(False)
        yield
