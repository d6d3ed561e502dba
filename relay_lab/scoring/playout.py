"""Play replicas through their warm-up and their counted frames, in constant memory."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from relay_baselines.lanes import priced_buffers
from relay_baselines.optimum import Plan
from relay_baselines.rule import Rule, scratch
from relay_env import Network
from relay_env.arrays import Floats, Ints
from relay_env.stream import Stream
from relay_lab.scoring.schedule import Schedule
from relay_lab.scoring.tally import GROWTH, QUEUED, QUEUED_EARLY, REGRET, Tally, play_and_tally


class Scheduler(NamedTuple):
    """Where choices come from: a compiled rule, or a function."""

    rule: Rule | None = None
    # (first frame, gains shown in a block, queues) -> choices (frames, replicas, slots)
    choose: Callable[[int, Floats, Floats], Ints] | None = None
    reads_queues: bool = False  # if so, `choose` is asked one frame at a time


class Playout:
    def __init__(
        self, network: Network, stream: Stream, queues: Floats, scheduler: Scheduler
    ) -> None:
        self.queues = queues  # (replicas, turns, 2)
        self._network, self._stream, self._scheduler = network, stream, scheduler
        self._modes, self._room = network.protocol.choice_modes(), scratch(network.protocol)
        self._gains = self._shown = np.empty(0)  # frames drawn and not yet played
        self._frame = 0

    def run(self, schedule: Schedule, plan: Plan | None) -> Tally:
        """With `plan`, the optimal solution, the tally includes regret."""
        # A full warm-up is over by half way. A capped one may never be, so all of it is compared.
        early = schedule.warm_up if schedule.warm_up_is_capped else schedule.warm_up // 2
        self.play(schedule.warm_up - early)
        queued_early = self.play(early).totals[:, QUEUED] / early
        before = self.queues.copy()
        tally = self.play(schedule.frames, plan.rule._replace(sag=0.0) if plan else None)
        tally.totals[:, QUEUED_EARLY] = queued_early * schedule.frames
        tally.totals[:, GROWTH] = (self.queues - before).sum(axis=(1, 2))
        if plan and any(priced_buffers(self._network)):
            # Regret prices a stored bit as if it will arrive, but an infinite buffer may keep it.
            tally.totals[:, REGRET] += ((self.queues - before) * plan.rule.prices).sum(axis=(1, 2))
        return tally

    def play(self, frames: int, judge: Rule | None = None) -> Tally:
        protocol, (rule, choose, reads_queues) = self._network.protocol, self._scheduler
        tally, end = Tally.empty(protocol, len(self.queues)), self._frame + frames
        while self._frame < end:
            gains, shown = self._take(1 if reads_queues else end - self._frame)
            if choose:
                choices = choose(self._frame, shown, self.queues)
            else:
                choices = np.empty((*gains.shape[:2], protocol.slots), dtype=np.int64)
            block = self._frame, gains, shown, choices
            play_and_tally(
                protocol, rule, judge, self._modes, *block, self.queues, self._room, tally
            )
            self._frame += len(gains)
        return tally

    def _take(self, most: int) -> tuple[Floats, Floats]:
        if not len(self._gains):
            self._gains, self._shown = self._stream.next_block()
        taken = self._gains[:most], self._shown[:most]
        self._gains, self._shown = self._gains[most:], self._shown[most:]
        return taken
