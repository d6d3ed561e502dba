"""The environments that a user's trainer is given."""

import itertools
import os
import weakref
from collections.abc import Mapping
from typing import Any, NoReturn

import gymnasium
import numpy as np

from relay_env import InputError, Network, RelayEnv, checks
from relay_env.numerics import Purpose

# These keywords change the spaces, so a policy must be scored with those that it was trained with.
_FORM = ("masks", "flat_actions")
_SINGLE_KEYWORDS = (*_FORM, "max_episode_steps")
_VECTOR_KEYWORDS = (*_SINGLE_KEYWORDS, "autoreset_mode")
_NO_TIME_LIMIT = -1  # `gymnasium.make` takes None to mean the default limit.


class EnvMaker:
    """The `make_envs` of one training. Each call gets channels of its own, in any process."""

    def __init__(self, network: Network, seed: int) -> None:
        self._network, self._seed = network, seed
        self._batches: list[Any] = []
        self._form: dict[str, Any] = {}
        self._calls = itertools.count()
        self._forks = 0  # How many times this process has forked.
        # The number of each fork that led from the trainer's own process to this one.
        self._ancestry: tuple[int, ...] = ()
        _makers.add(self)

    def __call__(self, n: int = 1, **keywords: Any) -> gymnasium.vector.VectorEnv:
        """`n` copies of the task, as `gymnasium.make_vec` gives them. They are seeded already.

        Args:
            n: The number of copies.
            **keywords: `masks`, `flat_actions`, `max_episode_steps` or `autoreset_mode`.
        """
        keywords = self._accept(keywords, _VECTOR_KEYWORDS)
        envs = gymnasium.make_vec(self._network.protocol.env_id, n, **keywords)
        envs.np_random = self._next_generator()
        self._batches.append(envs)
        return envs

    def single(self, **keywords: Any) -> gymnasium.Env:
        """One `gymnasium.Env` of the task, as `gymnasium.make` gives it. It is seeded already.

        Args:
            **keywords: `masks`, `flat_actions` or `max_episode_steps`.
        """
        keywords = self._accept(keywords, _SINGLE_KEYWORDS)
        if keywords.get("max_episode_steps", _NO_TIME_LIMIT) in (None, np.inf):
            keywords["max_episode_steps"] = _NO_TIME_LIMIT
        env = gymnasium.make(self._network.protocol.env_id, **keywords)
        env.unwrapped.np_random = self._next_generator()
        return env

    def __reduce__(self) -> NoReturn:
        raise InputError(
            "make_envs cannot be copied or pickled: the copies would repeat its channels, and on "
            "another machine their frames would go uncounted. Send the environments that it "
            "makes, or fork, or ask it for more copies: make_envs(256) is the fastest."
        )

    def frames_in_batches(self) -> int:
        """The frames played in this process by the vector environments that were made here."""
        return sum(envs.frames_played for envs in self._batches)

    def env_to_play(self, network: Network) -> RelayEnv:
        """An environment of `network`, with the spaces that the trainer last asked for."""
        return RelayEnv(network.scenario, protocol=network.protocol.name, **self._form)

    def _accept(self, keywords: Mapping[str, Any], known: tuple[str, ...]) -> dict[str, Any]:
        """Check a call's keywords, remember those in `_FORM`, and add the task's scenario."""
        checked = checks.known_keys("make_envs keyword", keywords, known)
        self._form = {key: checked[key] for key in _FORM if key in checked}
        return checked | {"scenario": self._network.scenario}

    def _next_generator(self) -> np.random.Generator:
        stream = (Purpose.TRAINING, next(self._calls), *self._ancestry)
        return np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=stream))


_makers: weakref.WeakSet[EnvMaker] = weakref.WeakSet()


def _count_fork() -> None:
    for maker in _makers:
        maker._forks += 1


def _branch_off() -> None:
    """Give a forked child its own random streams, or it would repeat its siblings' channels."""
    for maker in _makers:
        maker._ancestry, maker._forks = (*maker._ancestry, maker._forks), 0


if hasattr(os, "register_at_fork"):  # Windows cannot fork
    os.register_at_fork(before=_count_fork, after_in_child=_branch_off)
