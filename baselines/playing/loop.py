"""The frame loop: decide, play, count. Solvers and comparisons all run this one.

A *rule* makes the choices. A *judge* is the optimal `Rule`, used to measure the regret of those
choices. `Totals` adds up what happens, or with traffic `TrafficTotals` does.
"""

import typing
from typing import NamedTuple, Self

from relay_baselines.playing.rule import Rule
from relay_baselines.playing.totals import REGRET, Played, Totals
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
    """Consecutive frames to play. The flags are data, so one compiled loop serves every case."""

    first_frame: int
    turns: Ints  # (turns, replicas): each turn's number, repeated
    draws: Floats  # (frames, replicas, draws)
    shown: Floats  # (frames, replicas, links): the gains that a policy sees
    choices: Ints  # (frames, replicas, slots)
    is_chosen: bool  # True if `choices` is filled already, False if the rule is to fill it
    is_judged: bool  # whether to measure regret


@kernel
def play_block(
    protocol: Protocol,
    rule: CompiledRule | None,
    judge: Rule | None,
    block: Block,
    queues: Floats,
    totals: Totals,
) -> None:
    """Play a block of frames for every replica, and update `queues` and `totals` in place."""
    for frame in range(len(block.draws)):
        turn = (block.first_frame + frame) % len(block.turns)
        draws, made, turns = block.draws[frame], block.choices[frame], block.turns[turn]
        # Numba drops a branch at compile time only if `is not None` is its whole condition.
        if rule is not None:  # noqa: SIM102
            if not block.is_chosen:
                choose(rule, protocol, Decoded(block.shown[frame], queues, turns), made)
        if judge is not None:  # noqa: SIM102
            if block.is_judged:
                regrets = totals.sums[:, REGRET]
                add_regrets(judge, protocol, Decoded(draws, queues, turns), made, regrets)
        _play_frame(protocol, draws, turn, made, queues, totals)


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
