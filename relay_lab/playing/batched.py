"""The fast path: play many replicas at once, with no environment object."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from relay_baselines import Baseline
from relay_baselines.kinds import playout_of
from relay_baselines.playing import CompiledRule, Playout, Scheduler
from relay_baselines.sampling import thread_map
from relay_env import Network
from relay_env.channels import Stream
from relay_env.numerics import Floats, Ints, Purpose, generator
from relay_env.simulation import frame_count
from relay_lab.playing.replicas import Replicas, joined, warm_up_and_count
from relay_lab.playing.schedule import Schedule
from relay_lab.policies.calling import Caller


def play_batched(policy: Baseline | Caller, schedule: Schedule, groups: Sequence[int]) -> Replicas:
    """Play a policy on these groups of replicas."""
    # A benchmark's trainer could learn from these frames, so they count against its budget.
    frame_count.add(len(groups) * schedule.replicas * (schedule.warm_up + schedule.frames))
    # Python policies may not be thread-safe, so all of their groups are played as one batch.
    if isinstance(policy, Caller):
        scheduler = asking(policy, schedule.network, schedule.replicas * len(groups))
        with _arrays_put_back(policy.policy):
            return warm_up_and_count(playout(schedule, groups, scheduler), schedule)
    return play_rule(policy.rule, schedule, groups)


def play_rule(
    rule: CompiledRule | None, schedule: Schedule, groups: Sequence[int], start: Floats | float = 0
) -> Replicas:
    """Play a compiled rule, or with None uniform choices. `start` is each group's first queues."""

    if schedule.network.protocol.kind == "state-model":  # It runs in NumPy, so one batch is best.
        dice = generator(Purpose.ACTING, schedule.seed, groups[0])
        return warm_up_and_count(playout(schedule, groups, Scheduler(rule, dice=dice)), schedule)

    def run(group: int) -> Replicas:
        replicas = playout(
            schedule, [group], Scheduler(rule) if rule else _uniform(schedule, group)
        )
        replicas.queues += start
        return warm_up_and_count(replicas, schedule)

    return joined(thread_map(run, groups))


def playout(schedule: Schedule, groups: Sequence[int], scheduler: Scheduler) -> Playout:
    """The replicas of these groups side by side, with empty queues, ready to be played."""
    network, streams = schedule.network, [schedule.stream(group) for group in groups]
    queues = network.empty_queues(schedule.replicas * len(groups))
    stream = _SideBySide(streams) if len(streams) > 1 else streams[0]
    return playout_of(network, stream, queues, scheduler)


def asking(caller: Caller, network: Network, replicas: int) -> Scheduler:
    """A scheduler that builds each frame's observations and asks `caller` for its choices."""
    act, codec = caller.start(replicas), network.codec

    def choose(frame: int, shown: Floats, queues: Floats) -> Ints:
        turn = frame % network.protocol.turns
        observations = codec.encode(codec.link_readings(shown[0]), queues, turn)
        return caller.choices(act, observations)[None]

    return Scheduler(choose=choose, reads_queues=True)


@contextlib.contextmanager
def _arrays_put_back(policy: Any) -> Iterator[None]:
    """Restore the policy's array attributes on leaving.

    A policy may keep its memory in arrays with a row for each replica. The next batch can have
    another number of replicas, which those arrays would not fit.
    """
    attributes = vars(policy) if type(getattr(policy, "__dict__", None)) is dict else {}
    before = dict(attributes)
    try:
        yield
    finally:
        for name in [name for name in attributes if isinstance(attributes[name], np.ndarray)]:
            if name in before:
                attributes[name] = before[name]
            else:
                del attributes[name]


def _uniform(schedule: Schedule, group: int) -> Scheduler:
    """The scheduler of the `random` baseline."""
    actions, dice = schedule.network.actions, generator(Purpose.ACTING, schedule.seed, group)

    def choose(frame: int, shown: Floats, queues: Floats) -> Ints:
        return actions.random_choices(dice, shown.shape[:2])

    return Scheduler(choose=choose)


class _SideBySide:
    """Several streams of channel draws, joined into one with all of their replicas."""

    def __init__(self, streams: Sequence[Stream]) -> None:
        self._streams = streams

    def next_block(self) -> tuple[Floats, Floats]:
        gains, shown = zip(*(stream.next_block() for stream in self._streams), strict=True)
        return np.concatenate(gains, axis=1), np.concatenate(shown, axis=1)
