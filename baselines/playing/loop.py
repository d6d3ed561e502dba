"""The frame loop: decide, play, count. Solvers and comparisons all run this one.

A *rule* is a named tuple with a compiled `choose` and a `for_one_thread`, as `Rule` is. A *judge*
has a compiled `add_regrets`. A *totals* has `totals` and a compiled `add`, as `Totals` does.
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
    """Its flags let one compiled kernel serve all of a comparison."""

    first_frame: int
    turns: Ints  # (turns, replicas): each turn's number, repeated
    draws: Floats  # (frames, replicas, draws)
    shown: Floats  # (frames, replicas, links): the gains that a policy sees
    choices: Ints  # (frames, replicas, slots)
    is_chosen: bool  # or is the rule to fill in the choices
    is_judged: bool


@kernel
def play_block(
    protocol: Protocol,
    rule: CompiledRule | None,
    judge: Rule | None,
    block: Block,
    queues: Floats,
    totals: Totals,
) -> None:
    for frame in range(len(block.draws)):
        turn = (block.first_frame + frame) % len(block.turns)
        draws, made, turns = block.draws[frame], block.choices[frame], block.turns[turn]
        if rule is not None:  # noqa: SIM102 (only this form is settled at compile time)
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
