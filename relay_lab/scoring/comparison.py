"""Compare policies on the same channel draws."""

import dataclasses
import math
from collections.abc import Callable, Sequence

from numpy.typing import ArrayLike

from relay_baselines.optimum import ValueFunction
from relay_baselines.playing import Totals
from relay_baselines.random_networks import drawn_networks, solve_each
from relay_baselines.sampling import holding_solutions, reporting_to
from relay_env import InputError, Network, RelayEnv, checks
from relay_env.network import EnvLike
from relay_env.numerics import MAX_SEED, Purpose, generator
from relay_env.simulation.wrapping import bare_network, network_under
from relay_lab.kinds import kind_of
from relay_lab.playing.batched import play_batched
from relay_lab.playing.replicas import joined
from relay_lab.playing.schedule import FRAMES_PER_ROUND, GROUPS_PER_ROUND, Schedule
from relay_lab.playing.stepped import batches_agree, play_stepped
from relay_lab.policies.calling import Caller
from relay_lab.policies.named_policy import NamedPolicy
from relay_lab.policies.naming import Policies, name_policies
from relay_lab.policies.own_policies import Setting, Statistics
from relay_lab.policies.stepping import DrivesItsEnv
from relay_lab.policies.user_env import UserEnv, take_apart
from relay_lab.scoring import notes
from relay_lab.scoring.across_networks import pooled
from relay_lab.scoring.estimates import objectives, paired_differences
from relay_lab.scoring.reference import Reference
from relay_lab.scoring.results import Comparison

MOST_FRAMES = 10**12
_MOST_ROUNDS = 32
_MARGIN = 1.1  # Play 10% more rounds than the intervals call for, so that one more try is enough.


@holding_solutions()
def compare(
    env: EnvLike,
    policies: Policies | None = None,
    *,
    seed: int = 0,
    frames: int | None = None,
    regret: bool = True,
    progress: Callable[[str], None] = lambda policy: None,
    transfer: bool = False,
    lambdas: ArrayLike | None = None,
    vec_normalize: Statistics | None = None,
    tuned_on: EnvLike | None = None,
    networks: int | None = None,
) -> Comparison:
    """Play each policy on the same fresh channel draws, and estimate its long-run figures.

    Your own policies play under `env`'s wrappers, so reset `env` before you use it again. `predict`
    is called with `deterministic=True`, unless `functools.partial` has fixed that argument.

    Args:
        env: A relay environment, with any wrappers, or a `Network`.
        policies: A list of policies, or a mapping from row names to policies. A policy is an object
            with `predict`, a function of one observation, or any name that `relay-env compare
            --policies` takes. By default, the usual baselines.
        seed: The seed of the channel draws.
        frames: The frames to count for each policy. By default, replicas are added until every
            interval is within ±0.2% (±1% with traffic), up to 33 million frames.
        regret: If False, skip solving for the optimum or the upper bound. Regret and the shares of
            those are then None.
        progress: Called with the name of each policy or solver step as it begins.
        transfer: Let an agent play a network with other mean gains, powers or buffers than it
            trained on.
        lambdas: λ for `paper` and `priced` in place of the tuned values: (UL, DL), or in round
            robin a pair for each user.
        vec_normalize: For SB3 models, a `VecNormalize` file, or "none" if observations were not
            normalised.
        tuned_on: A network on which to tune the baselines that are given by name, such as other
            rows of the trace.
        networks: With `shadowing_db`, how many of the fixed set of networks to play: 32 by
            default. They share `frames` equally, which is then 1,048,576 by default.

    Returns:
        Each policy's figures with 95% intervals, their paired differences, and caveats. Rates are
        in bit/s/Hz, and delays in frames.

    Raises:
        InputError: If an argument is invalid, or a policy cannot be scored correctly on `env`.
    """
    seed = checks.whole_number("seed", seed, 0, MAX_SEED)
    frames = None if frames is None else checks.whole_number("frames", frames, 1, MOST_FRAMES)
    network = network_under(env)
    given = take_apart(env, network)
    setting = Setting(network, given, transfer, vec_normalize)
    tuning_network = bare_network(tuned_on, stacklevel=4) if tuned_on else None
    with reporting_to(progress):
        network, named = name_policies(setting, policies, lambdas, tuning_network)
    if vec_normalize is not None and not any(policy.is_sb3 for policy in named):
        raise InputError("--vec-normalize applies to SB3 models, and none is being played.")
    if not network.scenario.is_random and networks is None:
        with reporting_to(progress):
            reference = kind_of(network).reference(network, regret)
        return _compare_on(reference, named, given, seed, frames, progress)

    drawn = drawn_networks(network, networks)

    def solved(one: Network) -> tuple[Reference, list[NamedPolicy]]:
        reference = kind_of(one).reference(one, regret)
        return reference, [_tuned(policy, one) for policy in named]

    parts, share = [], math.ceil((frames or FRAMES_PER_ROUND) / len(drawn))
    seeds = generator(Purpose.COMPARING, seed).integers(MAX_SEED, size=len(drawn)).tolist()
    for place, (reference, tuned) in enumerate(solve_each(solved, drawn, progress)):
        progress(f"playing network {place + 1} of {len(drawn)}")
        parts.append(_compare_on(reference, tuned, given, seeds[place], share, lambda _: None))
    return dataclasses.replace(pooled(network, parts), seed=seed)


def _tuned(policy: NamedPolicy, network: Network) -> NamedPolicy:
    tuned_to = policy.tuned_to
    return dataclasses.replace(policy, player=tuned_to(network)) if tuned_to else policy


def _compare_on(
    reference: Reference,
    named: list[NamedPolicy],
    given: UserEnv,
    seed: int,
    frames: int | None,
    progress: Callable[[str], None],
) -> Comparison:
    """The comparison on the one network that `reference` was solved for."""
    network = reference.network
    schedule = Schedule.for_network(network, reference.frames_to_settle(), seed, frames)
    named = [_batched_if_same(policy, schedule) for policy in named]
    totals = _play_rounds(named, schedule, reference, 1 if frames else _MOST_ROUNDS, progress)

    rewards = {name: objectives(schedule, totals[name]) for name in totals}
    caveats = list(reference.check_bound(rewards))
    results = [reference.result(policy, totals[policy.name], schedule) for policy in named]
    caveats += [
        *notes.on_policies(named, network.scenario, given),
        *reference.notes(totals),
        *notes.on_figures(results, schedule),
    ]
    too_wide = ", ".join(name for name in totals if reference.excess_width(totals[name]) > 1)
    if too_wide and not frames:
        aim = reference.precision
        caveats.append(f"At the limit on frames, {too_wide} had not reached ±{aim:.1%}.")
    replicas = len(rewards[named[0].name])
    return Comparison(
        network=network,
        results=results,
        differences=paired_differences(rewards),
        seed=seed,
        replicas=replicas,
        frames=replicas * schedule.frames,
        warm_up=schedule.warm_up,
        notes=list(dict.fromkeys(caveats)),
        _policies=named,
        _totals=totals,
        _kind=kind_of(network),
        **reference.figures(),
    )


def _batched_if_same(policy: NamedPolicy, schedule: Schedule) -> NamedPolicy:
    """Move a policy off the user's environment if a trial shows that batches change nothing."""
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
    """Each policy's totals, over as many rounds of replicas as the precision needs."""
    totals: dict[str, Totals] = {}
    done, wanted = 0, 1
    while done < wanted:
        groups = range(done * GROUPS_PER_ROUND, wanted * GROUPS_PER_ROUND)
        for policy in policies:
            progress(policy.name)
            part = _play(policy, schedule, groups, reference.values)
            totals[policy.name] = joined([totals[policy.name], part]) if done else part
        done, excess = wanted, max(map(reference.excess_width, totals.values()))
        if excess > 1:  # An interval narrows as the square root of the number of rounds.
            wanted = min(int(_MARGIN * done * excess**2) + 1, most_rounds)
    return totals


def _play(
    policy: NamedPolicy, schedule: Schedule, groups: range, values: ValueFunction | None
) -> Totals:
    """Play one policy on these groups of replicas, in batches or by stepping its environment."""
    with checks.blaming(f"Policy {policy.name}"):
        player, user_env = policy.player, policy.user_env
        if not (user_env and isinstance(player, Caller)):
            return play_batched(player, schedule, groups, values)
        try:
            return play_stepped(player, user_env, schedule, groups, values)
        except DrivesItsEnv:
            if user_env.wrappers or not policy.is_built:
                raise
        # The policy plans by stepping the environment that it was built from, so score it on
        # a second one.
        bare = user_env.bare
        other = dataclasses.replace(user_env, env=RelayEnv(bare.network, masks=bare.mask_mode))
        return play_stepped(player, other, schedule, groups, values)
