"""Play the policies for as long as their figures need: a longer warm-up, or more replicas.

A *round* is about a million counted frames of each policy. Its replicas come in *groups*, each of
which has one random stream and runs on one core.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from relay_baselines import Baseline
from relay_baselines.playing import CompiledRule
from relay_baselines.playing.totals import DL, REWARD, UL
from relay_baselines.sampling import half_width, power_of_two
from relay_env import RelayEnv, checks
from relay_env.frame import FlowProtocol
from relay_lab.playing.batched import play_batched, play_rule
from relay_lab.playing.replicas import Replicas, joined
from relay_lab.playing.schedule import FRAMES_PER_ROUND, GROUPS_PER_ROUND, Schedule
from relay_lab.playing.stepped import batched_if_same, play_stepped
from relay_lab.policies.calling import Caller
from relay_lab.policies.named_policy import NamedPolicy
from relay_lab.policies.stepping import DrivesItsEnv
from relay_lab.scoring.reference import Reference
from relay_lab.scoring.settling import Settling

_MOST_FRAMES = 32 * FRAMES_PER_ROUND  # of each policy, where the number is left open
# A model with state is called in every frame, which is far slower. So it gets fewer frames.
_CHOICES_PER_ROUND, _MOST_ROUNDS_WITH_STATE = 2**24, 4
_MARGIN = 1.1  # Play 10% more rounds than the intervals call for, so that one more try is enough.
# Warm-ups may grow to as many frames as are counted. Baselines are quick, so among themselves they
# get this many times that.
_QUICK_WARM_UPS = 4


class Rounds(NamedTuple):
    """All that was played on one network."""

    policies: list[NamedPolicy]  # as they were played
    schedule: Schedule
    replicas: dict[str, Replicas]  # by the policy's name
    optimal: Replicas | None  # the optimal policy on the same draws, where it is known
    too_wide: list[str]  # the policies whose intervals are still wider than was aimed for


def play_rounds(
    reference: Reference,
    policies: Sequence[NamedPolicy],
    seed: int,
    frames: int | None,
    progress: Callable[[str], None],
) -> Rounds:
    """Play one round of `frames`, or with None, as many rounds as the precision needs."""
    network, total = reference.network, frames or FRAMES_PER_ROUND
    has_state = network.protocol.kind == "state-model"
    if has_state and not frames:  # A frame's cost grows with the transmissions.
        total = power_of_two(_CHOICES_PER_ROUND / network.protocol.choices, 2**17, total)
    schedule = Schedule.for_network(network, reference.frames_to_settle, seed, total)
    named = [batched_if_same(policy, schedule) for policy in policies]

    def play(some: list[NamedPolicy], first_round: int, end: int) -> dict[str, Replicas]:
        groups = range(first_round * GROUPS_PER_ROUND, end * GROUPS_PER_ROUND)
        return {policy.name: _play(policy, schedule, groups, progress) for policy in some}

    # With traffic or an unlimited buffer, a queue may grow for ever, and no warm-up is enough.
    # A model with state has no first guess at its warm-up, so there it grows all the same.
    is_finite = not reference.headroom and np.isfinite(network.protocol.buffer_sizes).all()
    must_settle = has_state or is_finite
    are_quick = all(isinstance(policy.player, Baseline) for policy in named)
    budget = int(must_settle) * total * (_QUICK_WARM_UPS if are_quick else 1)
    played, slow = play(named, 0, 1), named
    while longer := schedule.with_longer_warm_up(budget):
        if not (slow := [p for p in slow if Settling.of(played[p.name], schedule).wants_longer]):
            break
        schedule = longer
        played = play(slow, 0, 1)
    # All policies must play the same frames, so the others catch up with the last schedule.
    played |= play([policy for policy in named if policy.name not in played], 0, 1)

    most_frames = total * _MOST_ROUNDS_WITH_STATE if has_state else _MOST_FRAMES
    most = 1 if frames else most_frames // max(total, schedule.warm_up_of_a_round)
    done = 1
    while True:
        excess = {name: _excess_width(each, reference) for name, each in played.items()}
        if done >= most or max(excess.values()) <= 1:
            break
        # An interval narrows as the square root of the number of rounds.
        wanted = min(int(_MARGIN * done * max(excess.values()) ** 2) + 1, most)
        played = {
            name: joined([played[name], more]) for name, more in play(named, done, wanted).items()
        }
        done = wanted
    too_wide = [] if frames else [name for name in excess if excess[name] > 1]
    optimal = _optimal(reference, named, played, schedule, range(done * GROUPS_PER_ROUND))
    return Rounds(named, schedule, played, optimal, too_wide)


def _optimal(
    reference: Reference,
    policies: Sequence[NamedPolicy],
    played: dict[str, Replicas],
    schedule: Schedule,
    groups: range,
) -> Replicas | None:
    """The optimal policy's replicas, for regret. Infinite buffers start with ample bits."""
    judge: CompiledRule
    if values := reference.values:
        judge, start = values.judge, values.never_dry(schedule.replicas)
    elif reference.with_state:
        judge, start = reference.with_state.rule, np.zeros(1)
    else:
        return None
    for policy in policies:
        if isinstance(policy.player, Baseline) and policy.player.rule is judge:
            return played[policy.name]
    return play_rule(judge, schedule, groups, start)


def _excess_width(replicas: Replicas, reference: Reference) -> float:
    """The width of the score's interval over the width aimed for. Above 1 is too wide."""
    sums = replicas.totals.sums
    is_rate = isinstance(reference.network.protocol, FlowProtocol)
    scores = sums[:, UL] + sums[:, DL] if is_rate else sums[:, REWARD]
    return half_width(scores) / abs(scores.mean()) / reference.precision if scores.mean() else 0.0


def _play(
    policy: NamedPolicy, schedule: Schedule, groups: range, progress: Callable[[str], None]
) -> Replicas:
    """Play one policy on these groups of replicas, in batches or by stepping its environment."""
    progress(policy.name)
    with checks.blaming(f"Policy {policy.name}"):
        player, user_env = policy.player, policy.user_env
        if not (user_env and isinstance(player, Caller)):
            return play_batched(player, schedule, groups)
        try:
            return play_stepped(player, user_env, schedule, groups)
        except DrivesItsEnv:
            if user_env.wrappers or not policy.is_built:
                raise
        # The policy plans by stepping the environment that it was built from, so score it on
        # a second one.
        bare = user_env.bare
        other = dataclasses.replace(user_env, env=RelayEnv(bare.network, masks=bare.mask_mode))
        return play_stepped(player, other, schedule, groups)
