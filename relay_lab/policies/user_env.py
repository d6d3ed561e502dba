"""A user's environment, taken apart: what lies between a policy and the bare environment."""

import contextlib
import copy
import dataclasses
import math
import sys
import types
from collections.abc import Iterator
from typing import Any

import gymnasium
from gymnasium import wrappers
from gymnasium.vector import VectorEnv, VectorWrapper

from relay_env import InputError, Network, RelayEnv, RelayVectorEnv
from relay_env.simulation.masking import mask_mode_of
from relay_env.simulation.simulator import Simulator
from relay_env.simulation.wrapping import (
    Changes,
    Layer,
    is_library_class,
    layers_of,
    names_of,
    only_draws,
)
from relay_lab.policies.references import seeing_copies

# The attributes in which Gymnasium's normalising wrappers keep their running statistics.
_STATISTICS = ("obs_rms", "return_rms")


@dataclasses.dataclass(frozen=True)
class UserEnv:
    """The environment to step for a user's policy, and what its layers do.

    Attributes:
        env: A Gymnasium environment, single or vector.
        wrappers: The names of its wrappers that may change what a policy sees or does.
        preprocessing: SB3's `VecNormalize` and `VecFrameStack` steps, which are applied on top.
        unplayable: The names of layers that may matter, but that could not be kept in `env`.
        reward_wrappers: The names of the wrappers that change only rewards.
    """

    env: Any
    wrappers: tuple[str, ...] = ()
    preprocessing: tuple[Any, ...] = ()
    unplayable: tuple[str, ...] = ()
    reward_wrappers: tuple[str, ...] = ()

    def check_playable(self) -> None:
        """Refuse a policy that was made for an environment that cannot be played whole."""
        if self.unplayable:
            raise InputError(
                f"Its environment has {', '.join(self.unplayable)}, which cannot be played apart "
                "from it, and a score without would be wrong. Do the same with Gymnasium wrappers "
                "round one relay environment in this process: make_envs.single() in a trainer, or "
                "gymnasium.make(id). Then train on that environment, or give it to compare."
            )

    @property
    def is_vector(self) -> bool:
        return isinstance(self.env, VectorEnv)

    @property
    def spaces(self) -> tuple[Any, Any]:
        """The observation space and the action space of one copy."""
        if self.is_vector:
            return self.env.single_observation_space, self.env.single_action_space
        return self.env.observation_space, self.env.action_space

    @property
    def mask_mode(self) -> str | None:
        """ "dict" if observations include the action mask, and otherwise None."""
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
        """Yield the environment with its time limit lifted and its video recorders bypassed.

        On leaving, both are restored, and so are the running statistics of normalising wrappers.
        """
        with contextlib.ExitStack() as undo:

            def change(layer: Any, name: str, value: Any) -> None:
                undo.callback(setattr, layer, name, getattr(layer, name))
                setattr(layer, name, value)

            for layer in self.layers:
                if isinstance(layer, wrappers.TimeLimit):
                    change(layer, "_max_episode_steps", math.inf)
                elif isinstance(layer, RelayVectorEnv):
                    change(layer, "max_episode_steps", None)
                elif type(layer).__name__ == "TimeFeatureWrapper":
                    # Past the time limit, its feature of time remaining would go negative.
                    change(layer, "_test_mode", True)
                if _is_wrapper(layer):
                    change(layer, "env", _below_recorders(layer.env))
                    for name in vars(layer).keys() & _STATISTICS:
                        change(layer, name, copy.deepcopy(getattr(layer, name)))
            yield _below_recorders(self.env)


def take_apart(env: Any, network: Network) -> UserEnv:
    """Sort the layers of anything that `compare` takes as `env`.

    The wrappers inside an SB3 `VecEnv` are copied, so that playing leaves the user's own unchanged.
    """
    if env is None or isinstance(env, Network):
        return UserEnv(RelayEnv(network))
    steps: tuple[Any, ...] = ()
    inner, is_vec_env = env, False
    if "stable_baselines3" in sys.modules:
        from relay_agents import sb3

        if is_vec_env := sb3.is_vec_env(env):
            steps, inner = sb3.unwrap(env)
    altering = _playable_wrappers(inner)
    if altering and is_vec_env:
        inner = _frozen_copy(inner, network)
        altering = () if inner is None else altering
    layers, played = layers_of(env), {*altering, *(step.title for step in steps)}
    unplayable = tuple(name for name in names_of(layers, Changes.ANYTHING) if name not in played)
    # A vector environment is slower than a single one, so it is kept only for its wrappers.
    is_kept = bool(altering) or (isinstance(env, gymnasium.Env) and _has_bare(layers))
    if unplayable or not is_kept:
        space = getattr(env, "single_observation_space", getattr(env, "observation_space", None))
        inner, altering = RelayEnv(network, masks=mask_mode_of(space)), ()
    return UserEnv(inner, altering, steps, unplayable, names_of(layers, Changes.REWARDS))


def _playable_wrappers(env: Any) -> tuple[str, ...]:
    """The names of the layers that a policy must play under, if a bare environment lies below."""
    layers = layers_of(env)
    if not (isinstance(env, gymnasium.Env | VectorEnv) and _has_bare(layers)):
        return ()
    return tuple(dict.fromkeys(layer.name for layer in layers if _may_matter(layer)))


def _has_bare(layers: list[Layer]) -> bool:
    return any(isinstance(layer.env, Simulator) for layer in layers)


def _may_matter(layer: Layer) -> bool:
    """Whether a policy must be played under this layer.

    A user's own class counts even if it changes nothing, since a policy may use its spaces or
    methods.
    """
    if layer.changes is Changes.NOTHING:
        return not is_library_class(type(layer.env))
    return layer.changes is Changes.ANYTHING


def _frozen_copy(env: Any, network: Network) -> Any:
    """The same wrappers round a new environment on `network`, with their statistics fixed.

    It is None if no such copy can be made.
    """
    replacements: dict[int, Any] = {}
    for _, changes, layer in layers_of(env):
        if isinstance(layer, Simulator):
            same_actions = network.replace(flat_actions=layer.network.actions.flat)
            if changes is Changes.NOTHING:
                replacements[id(layer)] = (
                    RelayVectorEnv(layer.num_envs, same_actions, masks=layer.mask_mode)
                    if isinstance(layer, RelayVectorEnv)
                    else RelayEnv(same_actions, masks=layer.mask_mode)
                )
            elif not _same_network(layer.network, network):
                return None  # We cannot build a user's subclass on another network.
        elif log := getattr(layer, "__dict__", {}).get("results_writer"):  # A Monitor's open file.
            replacements[id(log)] = None
    try:
        copied = copy.deepcopy(env, replacements)
    except (TypeError, ValueError, RuntimeError):  # A layer holds something that cannot be copied.
        return None
    for layer in _layers(copied):
        for name, value in list(vars(layer).items()):
            if isinstance(value, types.FunctionType):
                vars(layer)[name] = seeing_copies(value, replacements)
        if hasattr(type(layer), "update_running_mean"):
            layer.update_running_mean = False
    return copied


def _same_network(first: Network, second: Network) -> bool:
    return first.protocol.name == second.protocol.name and first.scenario == second.scenario


def _layers(env: Any) -> list[Any]:
    """The wrappers and environments that live in this process, outermost first."""
    return [layer.env for layer in layers_of(env) if layer.env is not None]


def _is_wrapper(layer: Any) -> bool:
    return isinstance(layer, gymnasium.Wrapper | VectorWrapper)


def _below_recorders(env: Any) -> Any:
    """The first layer, from `env` inwards, that does more than draw or record video."""
    while _is_wrapper(env) and only_draws(env):
        env = env.env
    return env
