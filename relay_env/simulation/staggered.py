"""A batch whose copies are out of step, as a partial reset leaves it.

Copies that started together are a *cohort*, and share an ordinary `Episode`. A copy that restarts
leaves its cohort, where its column plays on unseen. So the others' channels are not disturbed.
"""

import copy
import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from relay_env.network import Network
from relay_env.numerics.arrays import Bools, Floats, Ints, Singles
from relay_env.rendering.viewer import Viewer
from relay_env.simulation.episode import OUTCOMES, Episode

_LEFT = -1  # in place of the number of a copy that has left its cohort


@dataclasses.dataclass
class _Cohort:
    episode: Episode
    copies: Ints  # whom each of the episode's columns belongs to, in rising order
    viewer: Viewer | None  # None if nothing is drawn on request


class Staggered:
    """It is read like an `Episode`, but `turn` and `frames` have a value for each copy."""

    def __init__(
        self,
        network: Network,
        envs: int,
        in_step: Episode | None,
        viewer: Viewer,
        render_mode: str | None,
    ) -> None:
        """Take over from the episode `in_step`. With none, every copy must `restart`."""
        self.frame = 0  # steps of the batch since then
        self._network, self._envs, self._render_mode = network, envs, render_mode
        self._window = viewer if render_mode == "human" else None  # it follows the first copy
        self._cohorts: list[_Cohort] = []
        if in_step is not None:
            own = copy.copy(viewer) if self._draws_on_request else None
            self._cohorts.append(_Cohort(in_step, np.arange(envs), own))

    def restart(self, starts: Sequence[tuple[Ints, Episode]]) -> None:
        """Move each group of copies to its new episode."""
        leaving = np.zeros(self._envs, dtype=bool)
        for copies, _ in starts:
            leaving[copies] = True
        for cohort in self._cohorts:
            cohort.copies = np.where(leaving[cohort.copies], _LEFT, cohort.copies)
        self._cohorts = [cohort for cohort in self._cohorts if cohort.copies.max() != _LEFT]
        for copies, episode in starts:
            viewer = Viewer(self._network, self._render_mode) if self._draws_on_request else None
            self._cohorts.append(_Cohort(episode, copies, viewer))
            self._show(self._cohorts[-1], None)
        owners = np.concatenate([cohort.copies for cohort in self._cohorts])
        # Each copy's place among all the cohorts' columns. Those that were left sort first.
        self._places = np.argsort(owners)[-self._envs :]
        self._sizes = [len(cohort.copies) for cohort in self._cohorts]

    @property
    def frames(self) -> Ints:
        """How many each copy has played in its episode."""
        frames = [cohort.episode.frame for cohort in self._cohorts]
        return np.repeat(frames, self._sizes)[self._places]

    @property
    def turn(self) -> Ints:
        return self.frames % self._network.protocol.turns

    @property
    def queues(self) -> Floats:
        return self._gathered(lambda episode: episode.queues)

    @property
    def draws(self) -> Floats:
        return self._gathered(lambda episode: episode.draws)

    @property
    def gains(self) -> Floats:
        return self._gathered(lambda episode: episode.gains)

    def observe(self) -> Singles:
        return self._gathered(lambda episode: episode.observe())

    def masks(self) -> Bools:
        return self._gathered(lambda episode: episode.masks())

    def step(self, choices: Ints, resting: Bools) -> tuple[Singles, Floats]:
        """As `Episode.step`. Whole cohorts may be `resting`: they play nothing, and get zeros."""
        padded = np.zeros((sum(self._sizes), choices.shape[1]), dtype=np.int64)
        padded[self._places] = choices
        results, first = [], 0
        for cohort, size in zip(self._cohorts, self._sizes, strict=True):
            own, first = padded[first : first + size], first + size
            if resting[cohort.copies.max()]:
                results.append((cohort.episode.observe(), np.zeros((OUTCOMES, size))))
            else:
                self._show(cohort, own)
                results.append(cohort.episode.step(own))
        self.frame += 1
        observations, outcomes = zip(*results, strict=True)
        return np.concatenate(observations)[self._places], np.hstack(outcomes)[:, self._places]

    def render(self) -> tuple:
        pictures = {
            owner: cohort.viewer.render(column)
            for cohort in self._cohorts
            for column, owner in enumerate(cohort.copies.tolist())
            if cohort.viewer and owner != _LEFT
        }
        return tuple(pictures[owner] for owner in sorted(pictures))

    @property
    def _draws_on_request(self) -> bool:
        return self._render_mode not in (None, "human")

    def _show(self, cohort: _Cohort, choices: Ints | None) -> None:
        if cohort.viewer:
            cohort.viewer.record(cohort.episode, choices)
        elif self._window and cohort.copies[0] == 0:
            self._window.record(cohort.episode, choices)

    def _gathered(self, read: Callable[[Episode], np.ndarray]) -> np.ndarray:
        return np.concatenate([read(cohort.episode) for cohort in self._cohorts])[self._places]
