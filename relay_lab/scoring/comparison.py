"""Compare policies on the same channel draws."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import Any

from relay_baselines import tune_lambdas, upper_bound
from relay_baselines.optimum import ValueFunction, independent_values
from relay_baselines.playing import Tally
from relay_baselines.sampling import holding_solutions, reporting_to
from relay_env import InputError, checks, network_of
from relay_env.numerics import MAX_SEED
from relay_lab.playing.batched import play_batched
from relay_lab.playing.faithful import batches_agree, play_faithfully
from relay_lab.playing.schedule import GROUPS_PER_ROUND, Schedule
from relay_lab.policies.calling import Caller
from relay_lab.policies.named_policy import NamedPolicy
from relay_lab.policies.naming import Policies, name_policies
from relay_lab.policies.own_policies import Setting
from relay_lab.policies.user_env import take_apart
from relay_lab.scoring import notes
from relay_lab.scoring.estimates import estimate, excess_width, objectives, result_of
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
    play under `env`'s wrappers; reset `env` before you use it again.

    With no `frames`, replicas are added until every interval is within ±0.2%, or up to
    33 million frames. `regret=False` skips the optimum or the bound, and so the shares too.
    `transfer`, `lambdas` and `vec_normalize` are the command's flags. `tuned_on` is a network
    on which to tune the baselines that are given by name, such as other rows of the trace.
    """
    seed = checks.whole_number("seed", seed, 0, MAX_SEED)
    frames = None if frames is None else checks.whole_number("frames", frames, 1, MOST_FRAMES)
    given = take_apart(env, network_of(env))
    setting = Setting(network_of(env), given, transfer, vec_normalize)
    with reporting_to(progress):
        network, named = name_policies(
            setting, policies, lambdas, tuned_on and network_of(tuned_on)
        )
    if vec_normalize is not None and not any(policy.is_sb3 for policy in named):
        raise InputError("--vec-normalize applies to SB3 models, and none is being played.")
    exact = regret and network.scenario.independent_frames
    with reporting_to(progress):
        bound = upper_bound(network) if regret else None
    optimum = bound if exact else None
    ceiling = tune_lambdas(network).ceiling
    schedule = Schedule.for_network(network, ceiling, seed, frames)
    named = [_on_fastest_right_path(policy, schedule) for policy in named]
    values = independent_values(network) if exact else None
    tallies = _play_rounds(named, schedule, values, 1 if frames else _MOST_ROUNDS, progress)

    results = [result_of(policy, tallies[policy.name], schedule, bound) for policy in named]
    rewards = {name: objectives(schedule, tally) for name, tally in tallies.items()}
    too_wide = [name for name, tally in tallies.items() if not frames and excess_width(tally) > 1]
    caveats = itertools.chain(
        notes.on_policies(named, network.scenario, given),
        notes.on_bound(network, bound),
        notes.on_figures(results, schedule, too_wide),
    )
    replicas = len(rewards[named[0].name])
    return Comparison(
        network=network,
        results=results,
        differences=[
            Difference(first, second, *estimate(rewards[first] - rewards[second]))
            for first, second in itertools.permutations(rewards, 2)
        ],
        optimum=optimum.rate if optimum else None,
        optimum_error=optimum.error if optimum else None,
        ceiling=ceiling,
        upper_bound=bound.rate if bound else None,
        upper_bound_error=bound.error if bound else None,
        upper_bound_kind=bound.kind if bound else None,
        seed=seed,
        replicas=replicas,
        frames=replicas * schedule.frames,
        warm_up=schedule.warm_up,
        notes=list(dict.fromkeys(caveats)),
        _policies=named,
        _levels={name: tally.levels for name, tally in tallies.items()},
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
    values: ValueFunction | None,
    most_rounds: int,
    progress: Callable[[str], None],
) -> dict[str, Tally]:
    tallies: dict[str, Tally] = {}
    done, wanted = 0, 1
    while done < wanted:
        groups = range(done * GROUPS_PER_ROUND, wanted * GROUPS_PER_ROUND)
        for policy in policies:
            progress(policy.name)
            # Regret has so little noise that the first round is enough.
            part = _play(policy, schedule, groups, None if done else values)
            tallies[policy.name] = Tally.joined([tallies[policy.name], part]) if done else part
        done, excess = wanted, max(map(excess_width, tallies.values()))
        if excess > 1:
            wanted = min(int(_MARGIN * done * excess**2) + 1, most_rounds)
    return tallies


def _play(
    policy: NamedPolicy, schedule: Schedule, groups: range, values: ValueFunction | None
) -> Tally:
    with checks.blaming(f"Policy {policy.name}"):
        if policy.user_env and isinstance(policy.player, Caller):
            return play_faithfully(policy.player, policy.user_env, schedule, groups, values)
        return play_batched(policy.player, schedule, groups, values)
