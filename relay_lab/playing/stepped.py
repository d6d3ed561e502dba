"""Step the user's own environment, with its wrappers, one replica at a time.

The bare environment under the wrappers is given the comparison's channel draws, and records the
choices that reach it. Those choices are then replayed through the code that adds up a batch's
totals, so both ways of playing are measured in the same way.
"""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from relay_baselines.kinds import playout_of
from relay_baselines.playing import Scheduler
from relay_env import InputError, Network, checks
from relay_env.channels import Stream
from relay_env.numerics import MAX_SEED, Floats, Ints, Purpose, generator
from relay_env.simulation import frame_count
from relay_env.simulation.episode import Episode
from relay_lab.playing import batched
from relay_lab.playing.replicas import Replicas, joined, warm_up_and_count
from relay_lab.playing.schedule import Schedule
from relay_lab.policies.calling import Caller
from relay_lab.policies.named_policy import NamedPolicy
from relay_lab.policies.state_reads import no_stale_reads, no_state_reads
from relay_lab.policies.stepping import DrivesItsEnv, OneCopy, steps
from relay_lab.policies.user_env import UserEnv

# The most gains to hold in memory. A group with more is drawn again for its later replicas.
_GAINS_KEPT = 2**22
_BLOCK_FRAMES = 256  # Draws are handed out at least this many frames at a time, for speed.
_LONGEST_TRIAL = 4096  # The most frames that `batches_agree` plays.


def play_stepped(
    caller: Caller, user_env: UserEnv, schedule: Schedule, groups: Sequence[int]
) -> Replicas:
    """Play a policy on these groups of replicas."""
    parts, length = [], schedule.warm_up + schedule.frames
    for group in groups:
        recordings = [
            _record(caller, user_env, _Replica(draws, column), seed, length, schedule.network)
            for draws, column, seed in _replicas(schedule, group)
        ]
        parts.append(_replayed(recordings, schedule, group))
    return joined(parts)


def batched_if_same(policy: NamedPolicy, schedule: Schedule) -> NamedPolicy:
    """Move a policy off the user's environment if a trial shows that batches change nothing."""
    if policy.may_batch and policy.user_env and not policy.user_env.wrappers:
        assert isinstance(policy.player, Caller)
        with checks.blaming(f"Policy {policy.name}"):
            if batches_agree(policy.player, policy.user_env, schedule):
                return dataclasses.replace(policy, user_env=None)
    return policy


def batches_agree(caller: Caller, user_env: UserEnv, schedule: Schedule) -> bool:
    """Whether the policy makes the same choices in a batch as it does alone, for one replica.

    The trial uses the last replica of the batch. If the policy wrongly shares memory between rows,
    the earlier rows will have disturbed that one.
    """
    alone, together = (caller.spare(user_env.layers) for _ in range(2))
    if alone is None or together is None:
        return False
    length, last = min(schedule.warm_up + schedule.frames, _LONGEST_TRIAL), schedule.replicas - 1
    draws = _Draws(schedule.stream(0), slice(last, None))
    try:
        expected = _record(alone, user_env, _Replica(draws, 0), 0, length, schedule.network).choices
    except DrivesItsEnv:
        return False
    asking = batched.asking(together, schedule.network, schedule.replicas)

    def choose_and_check(frame: int, shown: Floats, queues: Floats) -> Ints:
        assert asking.choose is not None
        choices = asking.choose(frame, shown, queues)
        frame_count.add(schedule.replicas)
        if (choices[0, last] != expected[frame]).any():
            raise ValueError("The policy chose differently in a batch.")
        return choices

    try:
        with no_state_reads():
            batched.playout(schedule, [0], asking._replace(choose=choose_and_check)).play(length)
    except Exception:  # The policy worked alone, so any failure here only rules out batches.
        return False
    return True


class _Draws:
    """The channel draws of some of a group's replicas, kept so that they can be played in turn."""

    def __init__(self, stream: Stream, columns: slice) -> None:
        self._stream, self._columns = stream, columns
        self._blocks: list[tuple[Floats, Floats]] = []

    def __deepcopy__(self, memo: dict) -> "_Draws":
        return self  # A policy that copies its environment can share the draws.

    def block(self, number: int) -> tuple[Floats, Floats]:
        """The true draws and those shown to the policy, each (frames, replicas, draws)."""
        while len(self._blocks) <= number:
            parts: list[list[Floats]] = []
            while sum(len(draws) for draws, _ in parts) < _BLOCK_FRAMES:
                parts.append([each[:, self._columns] for each in self._stream.next_block()])
            draws, shown = map(np.concatenate, zip(*parts, strict=True))
            self._blocks.append((draws, shown))
        return self._blocks[number]


class _Replica:
    """One replica's stream of draws, repeated for each of a vector environment's `copies`."""

    def __init__(self, draws: _Draws, column: int) -> None:
        self._draws, self._column, self._next = draws, column, 0
        self.copies = 1

    def next_block(self) -> tuple[Floats, Floats]:
        draws, shown = (each[:, self._column, None] for each in self._draws.block(self._next))
        self._next += 1
        return draws.repeat(self.copies, axis=1), shown.repeat(self.copies, axis=1)


class _Recording(NamedTuple):
    """One replica's play."""

    choices: Ints  # (frames, slots)
    start: Floats  # (1, *queue_shape)
    end: Floats


class _Recorded(Episode):
    """An episode that records its first copy's choices, and its queues before and after them."""

    def __init__(self, network: Network, stream: Stream, queues: Floats, length: int) -> None:
        shadowing = np.full(
            (len(queues), network.protocol.links), network.scenario.shadowing_draw or 0.0
        )
        super().__init__(network, stream, queues, shadowing)
        self.choices = np.empty((length, network.protocol.slots), dtype=np.int64)
        self.start, self.end = queues[:1].copy(), queues[:1].copy()

    def step(self, choices: Ints) -> Any:
        return self._record_frame(choices, super().step(choices))

    def step_one(self, choices: Ints) -> Any:
        return self._record_frame(choices, super().step_one(choices))

    def _record_frame(self, choices: Ints, outcome: Any) -> Any:
        if self.frame <= len(self.choices):
            self.choices[self.frame - 1] = choices[0]
            if self.frame == len(self.choices):
                self.end = self.queues[:1].copy()
        return outcome


class _Guarded(OneCopy):
    """Refuses a policy that steps the environment itself, since those steps would be scored."""

    def __init__(self, user_env: UserEnv, env: Any, frames_played: Callable[[], int]) -> None:
        super().__init__(user_env, env)
        self._frames_played, self._last = frames_played, 0

    def reset(self, seed: int) -> Any:
        observation = super().reset(seed)
        self._last = self._frames_played()
        return observation

    def step(self, action: Any) -> tuple[Any, bool]:
        if self._frames_played() != self._last:
            raise DrivesItsEnv("It steps the environment that is being played. Plan on a copy.")
        outcome = super().step(action)
        self._last = self._frames_played()
        return outcome


def _replicas(schedule: Schedule, group: int) -> Iterator[tuple[_Draws, int, int]]:
    """In order, each replica's draws, its column in them, and a seed for its wrappers."""
    gains_each = (schedule.warm_up + schedule.frames) * (schedule.network.protocol.links or 1)
    together = max(_GAINS_KEPT // gains_each, 1)
    dice = generator(Purpose.ACTING, schedule.seed, group)
    for first in range(0, schedule.replicas, together):
        draws = _Draws(schedule.stream(group), slice(first, first + together))
        for column in range(min(together, schedule.replicas - first)):
            yield draws, column, int(dice.integers(MAX_SEED))


def _record(
    caller: Caller, user_env: UserEnv, replica: _Replica, seed: int, length: int, played: Network
) -> _Recording:
    """Step the user's environment for `length` frames on one replica's draws."""
    bare = user_env.bare
    as_drawn, episodes = bare.network, list[_Recorded]()
    if draw := played.scenario.shadowing_draw:
        as_drawn = bare.network.replace(shadowing_draw=draw)

    def supply(queues: Floats) -> Episode:
        if episodes:
            raise DrivesItsEnv(
                "The environment was reset in the middle of a replica, which empties the buffers. "
                "Scores are long-run rates: compare without the wrapper or the call that resets."
            )
        replica.copies = len(queues)
        episodes.append(_Recorded(as_drawn, replica, queues, length))
        return episodes[0]

    def frames_played() -> int:
        return episodes[0].frame if episodes else 0

    watching = no_stale_reads(user_env.layers, frames_played)
    with user_env.uncut() as env, bare.episodes_from(supply) as hidden_reads, watching:
        one = _Guarded(user_env, env, frames_played)
        for count, _ in enumerate(steps(caller, one, seed)):
            # A wrapper that swallows steps would otherwise keep this loop running for ever.
            if not episodes or count > _BLOCK_FRAMES * (episodes[0].frame + 1):
                raise InputError("Its wrappers do not pass reset() and step() on to the network.")
            if episodes[0].frame >= length:
                break
    caller.hidden_reads.update(hidden_reads)
    return _Recording(episodes[0].choices, episodes[0].start, episodes[0].end)


def _replayed(recordings: list[_Recording], schedule: Schedule, group: int) -> Replicas:
    """Replay a group's choices to add them up, and check that they lead to the same queues."""
    choices, starts, ends = (np.stack(each, axis=1) for each in zip(*recordings, strict=True))

    def recorded(frame: int, shown: Floats, queues: Floats) -> Ints:
        return choices[frame : frame + len(shown)]

    scheduler = Scheduler(choose=recorded)
    playout = playout_of(schedule.network, schedule.stream(group), starts[0], scheduler)
    counted = warm_up_and_count(playout, schedule)
    if not np.allclose(playout.queues, ends[0]):
        raise InputError(
            "The environment's buffers did not follow from its actions: something changed the "
            "network's state. Its rates would not be this network's."
        )
    return counted
