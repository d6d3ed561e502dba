"""Compare policies on the same channel draws."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import Any

from relay_baselines.optimum import ValueFunction
from relay_baselines.playing import Totals
from relay_baselines.sampling import holding_solutions, reporting_to
from relay_env import InputError, RelayEnv, checks
from relay_env.numerics import MAX_SEED
from relay_env.simulation.wrapping import bare_network, network_under
from relay_lab.kinds import kind_of
from relay_lab.playing.batched import play_batched
from relay_lab.playing.faithful import batches_agree, play_faithfully
from relay_lab.playing.replicas import joined
from relay_lab.playing.schedule import GROUPS_PER_ROUND, Schedule
from relay_lab.policies.calling import Caller
from relay_lab.policies.named_policy import NamedPolicy
from relay_lab.policies.naming import Policies, name_policies
from relay_lab.policies.own_policies import Setting
from relay_lab.policies.stepping import DrivesItsEnv
from relay_lab.policies.user_env import take_apart
from relay_lab.scoring import notes
from relay_lab.scoring.estimates import estimate, objectives
from relay_lab.scoring.reference import Reference
from relay_lab.scoring.results import Comparison, Difference

MOST_FRAMES = 10**12
_MOST_ROUNDS = 32
_MARGIN = 1.1  # on the rounds that the intervals call for, so that one more try is enough


@holding_solutions()
def compare(
    env: Any,
    policies: Policies | None = None,
    *,
    seed: int = 0,
    frames: int | None = None,
    regret: bool = True,
    progress: Callable[[str], None] = lambda policy: None,
    transfer: bool = False,
    lambdas: Any = None,
    vec_normalize: Any = None,
    tuned_on: Any = None,
) -> Comparison:
    """Play each policy on the same fresh channels of an environment or a `Network`.

    A policy is an object with `predict`, a function of one observation, or any name that
    `relay-env compare --policies` takes. A mapping gives the rows' names. Your own policies
    play under `env`'s wrappers; reset `env` before you use it again. `predict` is called with
    `deterministic=True`, unless `functools.partial` has fixed that argument.

    With no `frames`, replicas are added until every interval is within ±0.2% (±1% with traffic),
    or up to 33 million frames. `regret=False` skips the optimum or the bound, and the shares.
    `transfer`, `lambdas` and `vec_normalize` are the command's flags. `tuned_on` is a network
    on which to tune the baselines that are given by name, such as other rows of the trace.
    """
    seed = checks.whole_number("seed", seed, 0, MAX_SEED)
    frames = None if frames is None else checks.whole_number("frames", frames, 1, MOST_FRAMES)
    network = network_under(env)
    given = take_apart(env, network)
    setting = Setting(network, given, transfer, vec_normalize)
    tuned_on = tuned_on and bare_network(tuned_on, stacklevel=4)
    with reporting_to(progress):
        network, named = name_policies(setting, policies, lambdas, tuned_on)
    if vec_normalize is not None and not any(policy.is_sb3 for policy in named):
        raise InputError("--vec-normalize applies to SB3 models, and none is being played.")
    kind = kind_of(network)
    with reporting_to(progress):
        reference = kind.reference(network, regret)
    schedule = Schedule.for_network(network, reference.frames_to_settle(), seed, frames)
    named = [_on_fastest_right_path(policy, schedule) for policy in named]
    totals = _play_rounds(named, schedule, reference, 1 if frames else _MOST_ROUNDS, progress)

    rewards = {name: objectives(schedule, totals[name]) for name in totals}
    caveats = list(reference.check(rewards))
    results = [reference.result(policy, totals[policy.name], schedule) for policy in named]
    caveats += [
        *notes.on_policies(named, network.scenario, given),
        *reference.notes(totals),
        *notes.on_figures(results, schedule),
    ]
    too_wide = ", ".join(name for name in totals if reference.excess_width(totals[name]) > 1)
    if too_wide and not frames:
        caveats.append(
            f"At the limit on frames, {too_wide} had not reached ±{reference.precision:.1%}."
        )
    replicas = len(rewards[named[0].name])
    return Comparison(
        network=network,
        results=results,
        differences=[
            Difference(first, second, *estimate(rewards[first] - rewards[second]))
            for first, second in itertools.permutations(rewards, 2)
        ],
        seed=seed,
        replicas=replicas,
        frames=replicas * schedule.frames,
        warm_up=schedule.warm_up,
        notes=list(dict.fromkeys(caveats)),
        _policies=named,
        _totals=totals,
        _kind=kind,
        **reference.figures(),
    )


def _on_fastest_right_path(policy: NamedPolicy, schedule: Schedule) -> NamedPolicy:
    if policy.may_batch and policy.user_env and not policy.user_env.wrappers:
        assert isinstance(policy.player, Caller)
        with checks.blaming(f"Policy {policy.name}"):
            if batches_agree(policy.player, policy.user_env, schedule):
                return dataclasses.replace(policy, user_env=None)
    return policy


def _play_rounds(
    policies: Sequence[NamedPolicy],
    schedule: Schedule,
    reference: Reference,
    most_rounds: int,
    progress: Callable[[str], None],
) -> dict[str, Totals]:
    totals: dict[str, Totals] = {}
    done, wanted = 0, 1
    while done < wanted:
        groups = range(done * GROUPS_PER_ROUND, wanted * GROUPS_PER_ROUND)
        for policy in policies:
            progress(policy.name)
            part = _play(policy, schedule, groups, reference.values)
            totals[policy.name] = joined([totals[policy.name], part]) if done else part
        done, excess = wanted, max(map(reference.excess_width, totals.values()))
        if excess > 1:
            wanted = min(int(_MARGIN * done * excess**2) + 1, most_rounds)
    return totals


def _play(
    policy: NamedPolicy, schedule: Schedule, groups: range, values: ValueFunction | None
) -> Totals:
    with checks.blaming(f"Policy {policy.name}"):
        player, user_env = policy.player, policy.user_env
        if not (user_env and isinstance(player, Caller)):
            return play_batched(player, schedule, groups, values)
        try:
            return play_faithfully(player, user_env, schedule, groups, values)
        except DrivesItsEnv:
            if user_env.wrappers or not policy.is_built:
                raise
        # It uses the environment that it was built from as a simulator, so it plays another.
        bare = user_env.bare
        other = dataclasses.replace(user_env, env=RelayEnv(bare.network, masks=bare.mask_mode))
        return play_faithfully(player, other, schedule, groups, values)
