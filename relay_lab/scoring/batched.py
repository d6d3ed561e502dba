"""The fast path: many replicas at once, with no environment object."""

from collections.abc import Sequence

import numpy as np

from relay_baselines import Baseline
from relay_baselines.optimum import Plan
from relay_baselines.threads import thread_map
from relay_env import Network
from relay_env.arrays import Floats, Ints
from relay_env.seeds import Purpose, generator
from relay_env.stream import Stream
from relay_lab.scoring.calling import Caller
from relay_lab.scoring.playout import Playout, Scheduler
from relay_lab.scoring.schedule import Schedule
from relay_lab.scoring.tally import Tally


def play_batched(
    policy: Baseline | Caller, schedule: Schedule, groups: Sequence[int], plan: Plan | None
) -> Tally:
    if isinstance(policy, Caller):  # it may not be thread-safe, and is faster on large batches
        scheduler = asking(policy, schedule.network, schedule.replicas * len(groups))
        return playout(schedule, groups, scheduler).run(schedule, plan)

    def run(group: int) -> Tally:
        scheduler = _uniform(schedule, group) if policy.rule is None else Scheduler(policy.rule)
        return playout(schedule, [group], scheduler).run(schedule, plan)

    return Tally.joined(thread_map(run, groups))


def playout(schedule: Schedule, groups: Sequence[int], scheduler: Scheduler) -> Playout:
    network, streams = schedule.network, [schedule.stream(group) for group in groups]
    queues = np.zeros((schedule.replicas * len(groups), network.protocol.turns, 2))
    return Playout(network, _SideBySide(streams) if streams[1:] else streams[0], queues, scheduler)


def asking(caller: Caller, network: Network, replicas: int) -> Scheduler:
    act, codec = caller.start(replicas), network.codec

    def choose(frame: int, shown: Floats, queues: Floats) -> Ints:
        turn = frame % network.protocol.turns
        observations = codec.encode(codec.link_readings(shown[0]), queues, turn)
        return caller.choices(act, observations)[None]

    return Scheduler(choose=choose, reads_queues=True)


def _uniform(schedule: Schedule, group: int) -> Scheduler:
    protocol, dice = schedule.network.protocol, generator(Purpose.ACTING, schedule.seed, group)

    def choose(frame: int, shown: Floats, queues: Floats) -> Ints:
        return dice.integers(protocol.choices, size=(*shown.shape[:2], protocol.slots))

    return Scheduler(choose=choose)


class _SideBySide:
    def __init__(self, streams: Sequence[Stream]) -> None:
        self._streams = streams

    def next_block(self) -> tuple[Floats, Floats]:
        gains, shown = zip(*(stream.next_block() for stream in self._streams), strict=True)
        return np.concatenate(gains, axis=1), np.concatenate(shown, axis=1)
