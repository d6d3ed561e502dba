"""Run the frame loop on a stream of draws, one block at a time, so that memory stays constant."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from relay_baselines.playing.loop import Block, CompiledRule, Trail, play_block
from relay_baselines.playing.totals import Totals
from relay_env import Network
from relay_env.channels import Stream
from relay_env.numerics import Floats, Ints


class Scheduler(NamedTuple):
    """Where choices come from: a compiled rule, or a function."""

    rule: CompiledRule | None = None
    # (first frame, gains shown in a block, queues) -> choices (frames, replicas, slots)
    choose: Callable[[int, Floats, Floats], Ints] | None = None
    reads_queues: bool = False  # if so, `choose` is asked one frame at a time
    dice: np.random.Generator | None = None  # for a rule that chooses at random


class Playout:
    """Replicas, which are independent copies of a network, played together on one thread."""

    def __init__(
        self,
        network: Network,
        stream: Stream,
        queues: Floats,
        scheduler: Scheduler,
        totals: type[Totals] = Totals,
    ) -> None:
        self.queues = queues  # (replicas, *queue_shape)
        self.trail = Trail(0, 1, np.zeros((0, *queues.shape)))  # Give it stretches to record them.
        # (replicas, spans, columns): how far the means of the last `play` differ in parts of it
        self.shifts = np.zeros((len(queues), 0, 0))
        self._protocol, self._stream, self._scheduler = network.protocol, stream, scheduler
        self._totals = totals.empty(network, queues)
        self._draws = self._shown = np.empty(0)  # frames drawn and not yet played
        self._frame = 0
        self._turns = np.arange(network.protocol.turns)[:, None].repeat(len(queues), axis=1)

    def skip(self, frames: int) -> None:
        """Play so many more frames, whose totals nobody needs."""
        self.play(frames)

    def play(self, frames: int) -> Totals:
        """Play so many more frames, and return their totals."""
        protocol, (rule, choose, reads_queues, _) = self._protocol, self._scheduler
        rule = rule and rule.for_one_thread()
        totals, end = self._totals.restarted(), self._frame + frames
        while self._frame < end:
            if not len(self._draws):
                self._draws, self._shown = self._stream.next_block()
                if not choose:
                    self._shown = protocol.shown_draws(self._draws, self._shown)
            most = 1 if reads_queues else end - self._frame
            draws, self._draws = self._draws[:most], self._draws[most:]
            shown, self._shown = self._shown[:most], self._shown[most:]
            if choose:
                choices = choose(self._frame, shown, self.queues)
            else:
                choices = np.empty((*draws.shape[:2], protocol.slots), dtype=np.int64)
            block = Block(self._frame, self._turns, draws, shown, choices)
            play_block(protocol, rule, block, self.queues, totals, self.trail)
            self._frame += len(draws)
        return totals
