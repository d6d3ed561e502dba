"""The compiled loop that plays frames and adds up what happened."""

from typing import NamedTuple

import numpy as np

from relay_baselines.rule import Rule, choose, regret
from relay_env.arrays import Floats, Ints
from relay_env.buffers import delivered, settle
from relay_env.jit import kernel
from relay_env.observation import reading
from relay_env.protocols.base import DL_OUT, UL_OUT, Protocol, offer

UL, DL, RELAYED, QUEUED, REGRET, GROWTH, QUEUED_EARLY = range(7)
LEVEL_BINS = 20


class Tally(NamedTuple):
    totals: Floats  # (replicas, 7), by the names above
    modes: Ints  # how often each transmission type was chosen
    levels: Ints  # (2, LEVEL_BINS): the served pair of buffers after a frame, as observed

    @classmethod
    def empty(cls, protocol: Protocol, replicas: int) -> "Tally":
        modes = np.zeros(len(protocol.modes), dtype=np.int64)
        return cls(np.zeros((replicas, 7)), modes, np.zeros((2, LEVEL_BINS), dtype=np.int64))

    @classmethod
    def joined(cls, parts: list["Tally"]) -> "Tally":
        totals, modes, levels = zip(*parts, strict=True)
        return cls(np.concatenate(totals), np.sum(modes, axis=0), np.sum(levels, axis=0))


@kernel
def play_and_tally(
    protocol: Protocol,
    rule: Rule | None,
    judge: Rule | None,
    choice_modes: Ints,
    first_frame: int,
    gains: Floats,
    shown: Floats,
    choices: Ints,
    queues: Floats,
    room: Ints,
    tally: Tally,
) -> None:
    """Play a block of frames with the given `choices`, or with those that `rule` makes."""
    for frame in range(len(gains)):
        turn = (first_frame + frame) % queues.shape[1]
        for env in range(len(queues)):
            made, own, totals = choices[frame, env], queues[env], tally.totals[env]
            if rule is not None:
                choose(protocol, rule, shown[frame, env], turn, own, room, made)
            if judge is not None:
                totals[REGRET] += regret(protocol, judge, gains[frame, env], turn, own, room, made)
            ul, dl = own[turn, 0], own[turn, 1]
            for slot in range(len(made)):
                rates = offer(protocol, gains[frame, env], turn, slot, made[slot])
                sent, ul, dl = settle(protocol, rates, ul, dl)
                up, down = delivered(sent)
                totals[UL] += up
                totals[DL] += down
                totals[RELAYED] += sent[UL_OUT] + sent[DL_OUT]
                tally.modes[choice_modes[slot, made[slot]]] += 1
            own[turn, 0], own[turn, 1] = ul, dl
            for pair in range(len(own)):
                totals[QUEUED] += own[pair, 0] + own[pair, 1]
            for buffer, share in enumerate(
                (reading(ul, protocol.ul_buffer), reading(dl, protocol.dl_buffer))
            ):
                tally.levels[buffer, min(int(share * LEVEL_BINS), LEVEL_BINS - 1)] += 1
