"""A user's environment, taken apart: what lies between a policy and the bare environment."""

import contextlib
import copy
import dataclasses
import math
import sys
from collections.abc import Iterator
from typing import Any

import gymnasium
from gymnasium import wrappers
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv, VectorEnv, VectorWrapper

from relay_env import Network, RelayEnv, RelayVectorEnv
from relay_env.masking import mask_mode_of
from relay_env.simulator import Simulator

_DRAWING = {"RecordVideo", "HumanRendering", "RenderCollection"}
# Wrappers, from these packages, that change no observation, mask or action.
_TRUSTED_PACKAGES = ("gymnasium.", "stable_baselines3.", "relay_env.", "relay_baselines.")
_TRANSPARENT = _DRAWING | {
    *("TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "Autoreset", "DictInfoToList"),
    *("RecordEpisodeStatistics", "Monitor", "RecordRegret", "RecordRegretVector"),
    *("ClipReward", "NormalizeReward", "TransformReward", "ShapeReward", "ShapeRewardVector"),
}
_STATISTICS = ("obs_rms", "return_rms")  # of Gymnasium's normalising wrappers


@dataclasses.dataclass(frozen=True)
class UserEnv:
    env: Any  # Gymnasium's, single or vector
    wrappers: tuple[str, ...] = ()  # the names of those that may change what a policy sees or does
    preprocessing: tuple[Any, ...] = ()  # SB3's steps on top
    obstacle: str | None = None  # why a policy that was made for it cannot be played

    @property
    def is_vector(self) -> bool:
        return isinstance(self.env, VectorEnv)

    @property
    def spaces(self) -> tuple[Any, Any]:
        """Of one copy's observations and actions."""
        if self.is_vector:
            return self.env.single_observation_space, self.env.single_action_space
        return self.env.observation_space, self.env.action_space

    @property
    def mask_mode(self) -> str | None:
        """It is "dict" if a policy's observations hold the mask."""
        return mask_mode_of(self.spaces[0])

    @property
    def layers(self) -> list[Any]:
        return _layers(self.env)

    @property
    def bare(self) -> Simulator:
        """The bare environment of the first copy."""
        return next(layer for layer in self.layers if isinstance(layer, Simulator))

    @contextlib.contextmanager
    def uncut(self) -> Iterator[Any]:
        """The environment with no time limit and no recorder. Its statistics are put back after."""
        with contextlib.ExitStack() as undo:

            def change(layer: Any, name: str, value: Any) -> None:
                undo.callback(setattr, layer, name, getattr(layer, name))
                setattr(layer, name, value)

            for layer in self.layers:
                if isinstance(layer, wrappers.TimeLimit):
                    change(layer, "_max_episode_steps", math.inf)
                elif isinstance(layer, RelayVectorEnv):
                    change(layer, "max_episode_steps", None)
                elif type(layer).__name__ == "TimeFeatureWrapper":  # it would count on below 0
                    change(layer, "_test_mode", True)
                if _is_wrapper(layer):
                    change(layer, "env", _below_recorders(layer.env))
                    for name in vars(layer).keys() & _STATISTICS:
                        change(layer, name, copy.deepcopy(getattr(layer, name)))
            yield _below_recorders(self.env)


def take_apart(env: Any, network: Network) -> UserEnv:
    """`env` is anything that `compare` takes. SB3's environments are copied, and so left alone."""
    if env is None or isinstance(env, Network):
        return UserEnv(RelayEnv(network))
    if "stable_baselines3" in sys.modules:
        from relay_agents import sb3

        if sb3.is_vec_env(env):
            return _from_vec_env(sb3.unwrap(env), _bare_like(env.observation_space, network))
    altering = _altering(env)
    if isinstance(env.unwrapped, AsyncVectorEnv):
        remote = str(env.unwrapped.call("__str__")[0]).partition("<RelayEnv")[0].split("<")
        bare = _bare_like(env.single_observation_space, network)
        return _out_of_reach([*altering, *filter(None, remote)], bare)
    if isinstance(env, VectorEnv) and not altering:
        return UserEnv(_bare_like(env.single_observation_space, network))
    return UserEnv(env, altering)


def _bare_like(observation_space: Any, network: Network) -> RelayEnv:
    return RelayEnv(network, masks=mask_mode_of(observation_space))


def _from_vec_env(parts: Any, bare: RelayEnv) -> UserEnv:
    found = _out_of_reach([*parts.unknown, *parts.remote_wrappers], bare)
    if not found.obstacle and (altering := _altering(parts.env)):
        try:
            found = UserEnv(_frozen_copy(parts.env, bare.network), altering)
        except (TypeError, ValueError, RuntimeError):  # it holds something that cannot be copied
            found = _out_of_reach(list(altering), bare)
    return dataclasses.replace(found, preprocessing=parts.steps)


def _out_of_reach(names: list[str], bare: RelayEnv) -> UserEnv:
    altering = [name for name in names if name not in _TRANSPARENT]
    obstacle = (
        f"Its environment has {', '.join(altering)}, which cannot be played apart from it, and "
        "a score without would be wrong. Give compare one Gymnasium environment whose wrappers "
        "do the same."
    )
    return UserEnv(bare, obstacle=obstacle if altering else None)


def _frozen_copy(env: Any, network: Network) -> Any:
    """The same wrappers round a new environment on `network`, with their statistics fixed."""
    replacements: dict[int, Any] = {}
    for layer in _layers(env):
        if isinstance(layer, Simulator):
            same_actions = network.replace(flat_actions=layer.network.actions.flat)
            replacements[id(layer)] = (
                RelayVectorEnv(layer.num_envs, same_actions, masks=layer.mask_mode)
                if isinstance(layer, RelayVectorEnv)
                else RelayEnv(same_actions, masks=layer.mask_mode)
            )
        elif log := vars(layer).get("results_writer"):  # a Monitor's open file
            replacements[id(log)] = None
    copied = copy.deepcopy(env, replacements)
    for layer in _layers(copied):
        if hasattr(type(layer), "update_running_mean"):
            layer.update_running_mean = False
    return copied


def _layers(env: Any) -> list[Any]:
    """Outermost first."""
    if isinstance(env, SyncVectorEnv):
        return [env, *(layer for inner in env.envs for layer in _layers(inner))]
    return [env, *_layers(env.env)] if _is_wrapper(env) else [env]


def _is_wrapper(layer: Any) -> bool:
    return isinstance(layer, gymnasium.Wrapper | VectorWrapper)


def _below_recorders(env: Any) -> Any:
    while _is_wrapper(env) and _is_known(env, _DRAWING):
        env = env.env
    return env


def _altering(env: Any) -> tuple[str, ...]:
    names = (type(layer).__name__ for layer in _layers(env) if _may_alter(layer))
    return tuple(dict.fromkeys(names))


def _may_alter(layer: Any) -> bool:
    if isinstance(layer, Simulator):
        return type(layer) not in (RelayEnv, RelayVectorEnv)
    if not _is_wrapper(layer):
        return False
    kind, only_rewards = type(layer), gymnasium.RewardWrapper
    plain = (kind.step, kind.reset) == (only_rewards.step, only_rewards.reset)
    return hasattr(kind, "action_masks") or not (plain or _is_known(layer, _TRANSPARENT))


def _is_known(layer: Any, names: set[str]) -> bool:
    return type(layer).__name__ in names and type(layer).__module__.startswith(_TRUSTED_PACKAGES)
