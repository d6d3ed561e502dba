"""`VecNormalize` and `VecFrameStack` as frozen steps that any batch of observations can take."""

import copy
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common import vec_env
from stable_baselines3.common.vec_env.stacked_observations import StackedObservations

from relay_agents.sb3.vec_env import RelayVecEnv

_NORMALISING = ("norm_obs", "norm_obs_keys", "obs_rms", "clip_obs", "epsilon", "observation_space")


class Normalize:
    """A frozen copy of a `VecNormalize`'s scaling of observations."""

    title, has_memory = "VecNormalize", False

    def __init__(self, wrapper: vec_env.VecNormalize) -> None:
        # A wrapper that was read from a file has no environments, and `deepcopy` of it recurses
        # without end. So only the attributes that normalising needs are copied.
        kept = {name: vars(wrapper).get(name) for name in _NORMALISING}
        self._frozen = object.__new__(vec_env.VecNormalize)
        vars(self._frozen).update(copy.deepcopy(kept))

    @property
    def shape(self) -> tuple[int, ...] | None:
        return self._frozen.observation_space.shape

    @property
    def is_blank(self) -> bool:
        """Whether it scales observations, but its statistics have never seen one."""
        statistics = self._frozen.obs_rms if self._frozen.norm_obs else {}
        parts = statistics.values() if isinstance(statistics, dict) else [statistics]
        return any(part.count < 1 for part in parts)

    def start(self, count: int) -> Callable[[Any], Any]:
        """A function to call on each frame's batch of `count` observations."""
        return self._frozen.normalize_obs


class Stack:
    """What `VecFrameStack` does: join the latest `depth` observations."""

    title, has_memory = "VecFrameStack", True

    def __init__(self, depth: int, space: Any, channels_order: str | None = None) -> None:
        self._settings = depth, space, channels_order

    def start(self, count: int) -> Callable[[Any], Any]:
        """A function to call on each frame's observations, in order."""
        stack: Any = StackedObservations(count, *self._settings)  # zeros, as after a reset
        no_ends = np.zeros(0, dtype=bool)
        return lambda observations: stack.update(observations, no_ends, [{}] * count)[0]


Step = Normalize | Stack


def is_vec_env(env: Any) -> bool:
    return isinstance(env, vec_env.VecEnv)


def unwrap(env: Any) -> tuple[tuple[Step, ...], Any]:
    """Take a `VecEnv` apart.

    Returns:
        Its steps, innermost first, and the Gymnasium environment under them, single or vector.
        That is None if it lives in other processes, or the `VecEnv` is of an unknown class.
    """
    steps: list[Step] = []
    while isinstance(env, vec_env.VecEnvWrapper):
        if type(env) is vec_env.VecNormalize:
            steps.insert(0, Normalize(env))
        elif type(env) is vec_env.VecFrameStack:
            stack = env.stacked_obs
            order = "first" if getattr(stack, "channels_first", False) else None
            steps.insert(0, Stack(stack.n_stack, stack.observation_space, order))
        env = env.venv
    if isinstance(env, vec_env.DummyVecEnv):
        return tuple(steps), env.envs[0]
    return tuple(steps), env.env if isinstance(env, RelayVecEnv) else None


def stack_depth(stacked: gymnasium.Space, single: gymnasium.Space) -> int | None:
    """How many frames `VecFrameStack` joined to make the space `stacked`, or None if it did not.

    That wrapper is recognised by its bounds. It repeats them as a, a, b, b, while other ways of
    stacking give a, b, a, b.
    """
    if not (isinstance(stacked, gymnasium.spaces.Box) and isinstance(single, gymnasium.spaces.Box)):
        return None
    depth, rest = divmod(stacked.low.size, single.low.size)
    if rest or depth < 2 or stacked.low.ndim != 1:
        return None
    bounds = np.stack([stacked.low, stacked.high]).reshape(2, -1, depth)
    in_place = (bounds == bounds[..., :1]).all() and np.isfinite(bounds).all()
    return depth if in_place and len(np.unique(stacked.low)) > 1 else None
