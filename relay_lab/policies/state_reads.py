"""Catch a policy that reads an environment other than the one being played."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager

from relay_env import InputError
from relay_env.simulation.episode import Episode
from relay_env.simulation.simulator import Simulator, state_reader

# A policy is refused if it still reads an environment that has not moved for this many frames.
_STALE_FRAMES = 16
# The most environments to keep track of. A planner may make a new copy in every frame.
_MOST_WATCHED = 64
_REFUSAL = (
    "It reads the state of an environment that is not the one being played. Pass that single "
    "environment to compare, or write the policy as a function of `env` that returns the policy."
)


def no_stale_reads(played: Sequence, frames_played: Callable[[], int]) -> AbstractContextManager:
    """Refuse a policy that keeps reading the gains or queues of an environment that stands still.

    Such a policy was built on one environment and is being scored on another. A policy may read the
    layers in `played`, and any environment that it steps or resets itself in order to plan.
    """
    own = {id(layer) for layer in played}
    # By the id of each other environment: its episode, the frame that it was at, and the frames
    # that had been played when it was first read there.
    watched: dict[int, tuple[Episode, int, int]] = {}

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

    return _reading_state(notice)


def no_state_reads(refusal: str = _REFUSAL) -> AbstractContextManager:
    """Refuse every read of an environment's state, with this message."""

    def refuse(env: Simulator, episode: Episode | None) -> None:
        raise InputError(refusal)

    return _reading_state(refuse)


@contextmanager
def _reading_state(reader: Callable[[Simulator, Episode | None], None]) -> Iterator[None]:
    """Call `reader` whenever any environment's state is read in this block."""
    token = state_reader.set(reader)
    try:
        yield
    finally:
        state_reader.reset(token)
