"""A batch whose copies are at different frames, as they are after a reset of only some.

Copies that started together form a *cohort*, and share an ordinary `Episode`. When a copy
restarts, its old column of that episode is still played, and the results are discarded. Removing
the column would change the random numbers that the other copies get.
"""

from collections.abc import Callable, Sequence

import numpy as np

from relay_env.numerics.arrays import Bools, Floats, Ints, Singles
from relay_env.simulation.episode import Episode


class Staggered:
    """Several episodes behind the interface of one `Episode`. `turn` has a value for each copy."""

    def __init__(self, envs: int, in_step: Episode | None) -> None:
        """Take over all copies from the episode `in_step`. With None, every copy must `restart`."""
        self.frame = 0  # steps since the batch became staggered
        self._episodes = [] if in_step is None else [in_step]
        self._cohorts = np.zeros(envs, dtype=np.int64)  # each copy's index in `_episodes`
        self._columns = np.arange(envs)  # each copy's column in its episode

    def restart(self, starts: Sequence[tuple[list[int], Episode]]) -> None:
        """Move each group of copies to its new episode, and drop the episodes left empty."""
        for copies, episode in starts:
            self._cohorts[copies], self._columns[copies] = len(self._episodes), range(len(copies))
            self._episodes.append(episode)
        in_use, self._cohorts = np.unique(self._cohorts, return_inverse=True)
        self._episodes = [self._episodes[cohort] for cohort in in_use]
        # With the episodes' columns laid end to end, `_places` has the position of each copy.
        self._edges = np.cumsum([0, *(len(episode.queues) for episode in self._episodes)])
        self._places = self._edges[self._cohorts] + self._columns

    @property
    def turn(self) -> Ints:
        return np.array([episode.turn for episode in self._episodes])[self._cohorts]

    @property
    def queues(self) -> Floats:
        return self._gathered(lambda episode: episode.queues)

    @property
    def draws(self) -> Floats:
        return self._gathered(lambda episode: episode.draws)

    @property
    def gains(self) -> Floats:
        return self._gathered(lambda episode: episode.gains)

    @property
    def shadowing(self) -> Floats:
        return self._gathered(lambda episode: episode.shadowing)

    def observe(self) -> Singles:
        return self._gathered(Episode.observe)

    def masks(self) -> Bools:
        return self._gathered(Episode.masks)

    def copies_at(self, limit: float) -> Ints:
        frames = np.array([episode.frame for episode in self._episodes])
        return np.flatnonzero(frames[self._cohorts] >= limit)

    def remember(self, choices: Ints) -> None:
        for episode, own in self._shared_out(choices):
            episode.remember(own)

    def remembered(self, env: int) -> tuple[int, Floats, Floats, Ints | None]:
        return self._episodes[self._cohorts[env]].remembered(self._columns[env])

    def step(self, choices: Ints) -> tuple[Singles, Floats]:
        results = [episode.step(own) for episode, own in self._shared_out(choices)]
        self.frame += 1
        observations, outcomes = zip(*results, strict=True)
        return np.concatenate(observations)[self._places], np.hstack(outcomes)[:, self._places]

    def _shared_out(self, choices: Ints) -> list[tuple[Episode, Ints]]:
        """Each episode with the choices for its columns. A discarded column plays choice 0."""
        padded = np.zeros((self._edges[-1], choices.shape[1]), dtype=np.int64)
        padded[self._places] = choices
        return list(zip(self._episodes, np.split(padded, self._edges[1:-1]), strict=True))

    def _gathered(self, read: Callable[[Episode], np.ndarray]) -> np.ndarray:
        """What `read` gives for each episode, joined into one array with a row for each copy."""
        return np.concatenate([read(episode) for episode in self._episodes])[self._places]
