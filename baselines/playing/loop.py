"""The frame loop: decide, play, count. Solvers and comparisons all run this one.

A *rule* makes the choices. `Totals` adds up what happens, or with traffic `TrafficTotals` does.
"""

import typing
from typing import NamedTuple, Self

from relay_baselines.playing.rule import Rule
from relay_baselines.playing.totals import Played, Totals
from relay_env.frame import Decoded, Protocol, play
from relay_env.numerics import Floats, Ints, compiled_method, kernel, subroutine

choose = compiled_method("choose")
add_regrets = compiled_method("add_regrets")
count = compiled_method("add")


class CompiledRule(typing.Protocol):
    """A policy as a named tuple. Its compiled method `choose` is like that of `Rule`."""

    def for_one_thread(self) -> Self:
        """A copy that shares no scratch space with this one."""


class Block(NamedTuple):
    """Consecutive frames to play."""

    first_frame: int
    turns: Ints  # (turns, replicas): each turn's number, repeated
    draws: Floats  # (frames, replicas, draws)
    shown: Floats  # (frames, replicas, links): the gains that a policy sees
    choices: Ints  # (frames, replicas, slots): filled already, unless a rule is to fill it


class Trail(NamedTuple):
    """The queues, summed over each of a row of equally long stretches of frames."""

    first_frame: int
    length: int  # frames in a stretch
    sums: Floats  # (stretches, replicas, *queue_shape)


@kernel
def play_block(
    protocol: Protocol,
    rule: CompiledRule | None,
    block: Block,
    queues: Floats,
    totals: Totals,
    trail: Trail,
) -> None:
    """Play a block of frames for every replica, and update the last three arguments in place."""
    for frame in range(len(block.draws)):
        turn = (block.first_frame + frame) % len(block.turns)
        made = block.choices[frame]
        if rule is not None:
            choose(rule, protocol, Decoded(block.shown[frame], queues, block.turns[turn]), made)
        _play_frame(protocol, block.draws[frame], turn, made, queues, totals)
        stretch = (block.first_frame + frame - trail.first_frame) // trail.length
        if 0 <= stretch < len(trail.sums):
            sums, levels = trail.sums[stretch].flat, queues.flat
            for queue in range(queues.size):
                sums[queue] += levels[queue]


@subroutine
def _play_frame(
    protocol: Protocol, draws: Floats, turn: int, made: Ints, queues: Floats, totals: Totals
) -> None:
    for replica in range(len(queues)):
        drawn, choices, own = draws[replica], made[replica], queues[replica]
        outcome = play(protocol, drawn, turn, choices, own)
        count(totals, protocol, replica, Played(drawn, turn, choices, outcome, own))


@kernel
def decide(protocol: Protocol, rule: CompiledRule, seen: Decoded, out: Ints) -> None:
    """Fill `out` (envs, slots) with the rule's choices."""
    choose(rule, protocol, seen, out)


@kernel
def judge_choices(protocol: Protocol, judge: Rule, seen: Decoded, made: Ints, out: Floats) -> None:
    """Add the regrets of the choices `made` to `out` (envs,)."""
    add_regrets(judge, protocol, seen, made, out)
