"""The frame loop of a model with state. It runs in NumPy, since each frame calls the model."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from relay_baselines.playing.bins import Bins, bins_of
from relay_baselines.playing.playout import Playout, Scheduler
from relay_baselines.playing.totals import OUTAGES, QUEUED, RELAYED, REWARD, UL, Totals
from relay_env import Network
from relay_env.channels import Stream
from relay_env.models import Amount, StateProtocol
from relay_env.numerics import Floats, Ints

__all__ = ["DROPPED_BITS", "FORBIDDEN", "MEANS"]

# These columns of `Totals.sums` follow the usual ones. From `MEANS` on there is one for each
# measure, and then one for each buffer and variable.
DROPPED_BITS, FORBIDDEN, MEANS = range(QUEUED + 1, QUEUED + 4)
_FADE = 1 / 8  # the share of the counted frames, at each end, in which their weight fades in or out
# Parts of the counted frames, from and to these shares of them. Each has its own means.
_SPANS = (0, 0.5), (0, 0.8), (0.15, 0.85), (0.25, 1), (0.4, 1), (0.5, 1)
_COUNTED_TOGETHER = 2**15  # frames × replicas


class Situation(NamedTuple):
    """What a rule sees in a batch of frames."""

    gains: Floats  # (frames, links), as they are shown
    states: Floats  # (frames, state)
    numbers: Floats  # what `Runner.numbers` gives for those


class StateRule:
    """A baseline of a model with state."""

    def choose(self, protocol: StateProtocol, now: Situation, dice: np.random.Generator) -> Ints:
        """A choice for each frame. `dice` is for any that it makes at random."""
        raise NotImplementedError

    def for_one_thread(self) -> Self:
        return self


class StatePlayout(Playout):
    """`Playout` for a model with state. Its scheduler's rule, if any, is a `StateRule`.

    The frames of a `play` are weighted, smoothly from 0 at both ends. Otherwise a model that
    cycles would be counted over a part of a cycle too, by the same error in every replica. A long
    cycle leaves some such error, which shows in `shifts`.
    """

    def __init__(
        self, network: Network, stream: Stream, queues: Floats, scheduler: Scheduler
    ) -> None:
        super().__init__(network, stream, queues, scheduler)
        self._model = network.protocol_as(StateProtocol)
        self._bins: list[Bins] = bins_of(network)
        columns = MEANS + len(self._model.layout.measures) + queues.shape[2]
        most = max((len(each.edges) for each in self._bins), default=1)
        self._totals = self._totals._replace(
            sums=np.zeros((len(queues), columns)),
            modes=np.zeros(self._model.choices),  # type: ignore[arg-type]
            levels=np.zeros((len(self._bins), most)),  # type: ignore[arg-type]
        )
        self._given: Ints = np.empty(0, dtype=np.int64)  # choices made ahead, and not yet played

    def skip(self, frames: int) -> None:
        for _ in range(frames):
            self._play_frame()

    def play(self, frames: int) -> Totals:
        totals = self._totals.restarted()
        weights = np.array([_fading_weights(frames, *span) for span in [(0, 1), *_SPANS]])
        sums = np.zeros((len(weights), *totals.sums.shape))
        together = max(_COUNTED_TOGETHER // len(self.queues), 1)
        for first in range(0, frames, together):
            own = weights[:, first : first + together]
            played = zip(*(self._play_frame() for _ in own[0]), strict=True)
            self._count(totals, sums, own, *map(np.array, played))
        self.shifts = (sums[1:] - sums[0]).swapaxes(0, 1) / max(frames, 1)
        return totals._replace(sums=sums[0])

    def _play_frame(self) -> tuple[Floats, Ints, Floats]:
        """Returns the states that the frame began in, the choices played, and its amounts."""
        model, scheduler, states = self._model, self._scheduler, self.queues[:, 0]
        if not len(self._draws):
            self._draws, self._shown = self._stream.next_block()
        draws, shown, before = self._draws[0], self._shown[0], states.copy()
        numbers = model.runner.numbers(draws[:, : shown.shape[1]], states)
        if scheduler.choose:
            if not len(self._given):
                ahead = self._shown[:1] if scheduler.reads_queues else self._shown
                self._given = scheduler.choose(self._frame, ahead, self.queues)
            choices, self._given = self._given[0, :, 0].copy(), self._given[1:]
        else:
            seen = model.runner.numbers(shown, states) if model.scenario.csi_delay else numbers
            rule: Any = scheduler.rule
            choices = rule.choose(model, Situation(shown, states, seen), scheduler.dice)
        amounts = model.play_all(numbers, draws, choices, states)
        stretch = (self._frame - self.trail.first_frame) // self.trail.length
        if 0 <= stretch < len(self.trail.sums):
            self.trail.sums[stretch] += self.queues
        self._draws, self._shown, self._frame = self._draws[1:], self._shown[1:], self._frame + 1
        return before, choices, amounts

    def _count(
        self,
        totals: Any,
        sums: Floats,
        weights: Floats,
        states: Floats,
        choices: Ints,
        amounts: Floats,
    ) -> None:
        """Add frames to `sums` by each row of `weights`, and to the other totals by the first."""
        summed, levels = np.tensordot(weights, amounts, 1), np.tensordot(weights, states, 1)
        each = weights[0].repeat(len(self.queues))
        for column, amount in (
            (REWARD, Amount.REWARD),
            (UL, Amount.DELIVERED),
            (RELAYED, Amount.RELAYED),
            (OUTAGES, Amount.OUTAGE),
            (DROPPED_BITS, Amount.DROPPED),
            (FORBIDDEN, Amount.FORBIDDEN),
        ):
            sums[..., column] += summed[:, amount]
        sums[..., QUEUED] += levels[..., : len(totals.sizes)].sum(axis=2)
        sums[..., MEANS:] += np.dstack([summed[:, Amount.MEASURES :].swapaxes(1, 2), levels])
        totals.modes[:] += np.bincount(choices.ravel(), each, len(totals.modes))
        for place, bins in enumerate(self._bins):
            counts = bins.counts(states[..., place].ravel(), each)
            totals.levels[place, : len(counts)] += counts


def _fading_weights(frames: int, start: float, end: float) -> Floats:
    """A weight for each frame, with a mean of 1. It fades to 0 at both ends of the span."""
    first, last = math.floor(start * frames), math.ceil(end * frames)
    places = (np.arange(last - first) + 0.5) / max(last - first, 1)
    rises = (np.minimum(places, 1 - places) / _FADE).clip(max=1 - 1e-9)
    weights = np.pad(special.expit(1 / (1 - rises) - 1 / rises), (first, frames - last))
    return weights * frames / (weights.sum() or 1)
