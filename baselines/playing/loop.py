"""The frame loop: decide, play, count. Solvers and comparisons all run this one.

A *rule* is a named tuple with a compiled `choose` and a `for_one_thread`, as `Rule` is. A *judge*
has a compiled `regret`. A *tally* has `totals` and a compiled `add`, as `Tally` does.
"""

from typing import Any, NamedTuple

from relay_baselines.playing.tally import REGRET, Played
from relay_env.frame import Decoded, Protocol, play_frame
from relay_env.numerics import Floats, Ints, compiled_method, kernel

choose = compiled_method("choose")
regret = compiled_method("regret")
count = compiled_method("add")


class Block(NamedTuple):
    first_frame: int
    draws: Floats  # (frames, replicas, draws)
    shown: Floats  # (frames, replicas, links): the gains that a policy sees
    choices: Ints  # (frames, replicas, slots)
    is_judged: bool  # a flag, so that a warm-up needs no kernel of its own


@kernel
def play_block(
    protocol: Protocol, rule: Any, judge: Any, block: Block, turns: int, queues: Floats, tally: Any
) -> None:
    """Play the block's choices, or if there is a `rule`, those that it makes."""
    for frame in range(len(block.draws)):
        turn = (block.first_frame + frame) % turns
        for replica in range(len(queues)):
            draws, made = block.draws[frame, replica], block.choices[frame, replica]
            own = queues[replica]
            if rule is not None:
                choose(rule, protocol, block.shown[frame, replica], turn, own, made)
            if judge is not None:  # noqa: SIM102 (only this form is settled at compile time)
                if block.is_judged:
                    tally.totals[replica, REGRET] += regret(judge, protocol, draws, turn, own, made)
            sent, reward = play_frame(protocol, draws, turn, made, own)
            count(tally, protocol, replica, Played(draws, turn, made, sent, reward, own))


@kernel
def decide(protocol: Protocol, rule: Any, seen: Decoded, out: Ints) -> None:
    """Fill `out` (envs, slots) with the rule's choices."""
    for env in range(len(out)):
        choose(rule, protocol, seen.gains[env], seen.turn[env], seen.queues[env], out[env])


@kernel
def judge_choices(protocol: Protocol, judge: Any, seen: Decoded, made: Ints, out: Floats) -> None:
    """Fill `out` (envs,) with the regrets of the choices `made`."""
    for env in range(len(out)):
        gains, turn, queues = seen.gains[env], seen.turn[env], seen.queues[env]
        out[env] = regret(judge, protocol, gains, turn, queues, made[env])
