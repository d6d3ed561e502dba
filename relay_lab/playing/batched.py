"""The fast path: many replicas at once, with no environment object."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from relay_baselines import Baseline
from relay_baselines.kinds import kind_of
from relay_baselines.optimum import ValueFunction
from relay_baselines.playing import Playout, Scheduler, Totals
from relay_baselines.sampling import thread_map
from relay_env import Network
from relay_env.channels import Stream
from relay_env.numerics import Floats, Ints, Purpose, generator
from relay_env.simulation import frame_count
from relay_lab.playing.replicas import joined, warm_up_and_count
from relay_lab.playing.schedule import Schedule
from relay_lab.policies.calling import Caller


def play_batched(
    policy: Baseline | Caller,
    schedule: Schedule,
    groups: Sequence[int],
    values: ValueFunction | None,
) -> Totals:
    # A trainer that calls `compare` learns from these frames, and no environment counts them.
    frame_count.add(len(groups) * schedule.replicas * (schedule.warm_up + schedule.frames))
    if isinstance(policy, Caller):  # it may not be thread-safe, and is faster on large batches
        scheduler = asking(policy, schedule.network, schedule.replicas * len(groups))
        with _arrays_put_back(policy.policy):
            replicas = playout(schedule, groups, scheduler)
            return warm_up_and_count(replicas, schedule, values, groups[0])

    def run(group: int) -> Totals:
        scheduler = _uniform(schedule, group) if policy.rule is None else Scheduler(policy.rule)
        return warm_up_and_count(playout(schedule, [group], scheduler), schedule, values, group)

    return joined(thread_map(run, groups))


def playout(schedule: Schedule, groups: Sequence[int], scheduler: Scheduler) -> Playout:
    network, streams = schedule.network, [schedule.stream(group) for group in groups]
    queues = network.empty_queues(schedule.replicas * len(groups))
    stream = _SideBySide(streams) if len(streams) > 1 else streams[0]
    return Playout(network, stream, queues, scheduler, kind_of(network).totals)


def asking(caller: Caller, network: Network, replicas: int) -> Scheduler:
    act, codec = caller.start(replicas), network.codec

    def choose(frame: int, shown: Floats, queues: Floats) -> Ints:
        turn = frame % network.protocol.turns
        observations = codec.encode(codec.link_readings(shown[0]), queues, turn)
        return caller.choices(act, observations)[None]

    return Scheduler(choose=choose, reads_queues=True)


@contextlib.contextmanager
def _arrays_put_back(policy: Any) -> Iterator[None]:
    """Memory that a policy keeps on itself has this batch's width, and would not fit the next."""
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
    actions, dice = schedule.network.actions, generator(Purpose.ACTING, schedule.seed, group)

    def choose(frame: int, shown: Floats, queues: Floats) -> Ints:
        return actions.random_choices(dice, shown.shape[:2])

    return Scheduler(choose=choose)


class _SideBySide:
    def __init__(self, streams: Sequence[Stream]) -> None:
        self._streams = streams

    def next_block(self) -> tuple[Floats, Floats]:
        gains, shown = zip(*(stream.next_block() for stream in self._streams), strict=True)
        return np.concatenate(gains, axis=1), np.concatenate(shown, axis=1)
