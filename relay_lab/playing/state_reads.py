"""Catch a policy that reads an environment other than the one being played."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from relay_env import InputError
from relay_env.simulation.episode import Episode
from relay_env.simulation.simulator import Simulator, state_reader

_STALE_FRAMES = 16  # played while another environment, still being read, has not moved
_MOST_WATCHED = 64  # environments; a planner may make a new copy in every frame
_REFUSAL = (
    "It reads the state of an environment that is not the one being played. Pass that single "
    "environment to compare, or write the policy as a function of `env` that returns the policy."
)


@contextlib.contextmanager
def no_stale_reads(played: Sequence[Any], frames_played: Callable[[], int]) -> Iterator[None]:
    """Refuse reads, in one played frame after another, of an environment that stands still.

    One that the policy steps or resets itself, as a simulator to plan with, is its own business.
    """
    own = {id(layer) for layer in played}
    watched: dict[int, tuple[Episode, int, int]] = {}  # its episode, its frame, and ours then

    def notice(env: Simulator, episode: Episode | None) -> None:
        if id(env) in own:
            return
        if episode is None:
            raise InputError(_REFUSAL)
        then = watched.get(id(env))
        if then is None or then[0] is not episode or then[1] != episode.frame:
            if len(watched) >= _MOST_WATCHED:
                watched.clear()
            watched[id(env)] = episode, episode.frame, frames_played()
        elif frames_played() - then[2] >= _STALE_FRAMES:
            raise InputError(_REFUSAL)

    with _reading_state(notice):
        yield


def no_state_reads() -> contextlib.AbstractContextManager:
    """For a batch, which is played with no environment."""

    def refuse(env: Simulator, episode: Episode | None) -> None:
        raise InputError(_REFUSAL)

    return _reading_state(refuse)


@contextlib.contextmanager
def _reading_state(reader: Callable[[Simulator, Episode | None], None]) -> Iterator[None]:
    token = state_reader.set(reader)
    try:
        yield
    finally:
        state_reader.reset(token)
