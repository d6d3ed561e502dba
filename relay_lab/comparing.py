"""Compare policies on the same channel draws."""

import dataclasses
import math
from collections.abc import Callable

from numpy.typing import ArrayLike

from relay_baselines.chain import Listing, listing_of
from relay_baselines.random_networks import drawn_networks, solve_each
from relay_baselines.sampling import holding_solutions, reporting_to
from relay_env import InputError, Network, checks
from relay_env.network import EnvLike
from relay_env.numerics import MAX_SEED, Purpose, generator
from relay_env.simulation.wrapping import bare_network, network_under
from relay_lab.playing.schedule import FRAMES_PER_ROUND
from relay_lab.policies.named_policy import NamedPolicy
from relay_lab.policies.naming import Policies, name_policies
from relay_lab.policies.own_policies import Setting, Statistics
from relay_lab.policies.user_env import UserEnv, take_apart
from relay_lab.report.display import Sheet, ShownAsTables
from relay_lab.report.tables import comparison_sheet
from relay_lab.scoring import notes
from relay_lab.scoring.across_networks import pooled
from relay_lab.scoring.chains import chain_tallies
from relay_lab.scoring.figures import broken_limits
from relay_lab.scoring.network_notes import on_reference
from relay_lab.scoring.reference import Reference, network_figures
from relay_lab.scoring.results import ComparisonData, paired_differences, result_of
from relay_lab.scoring.rounds import play_rounds
from relay_lab.scoring.tally import Tally, tally_of

MOST_FRAMES = 10**12
METHODS = "simulation", "chain"


class Comparison(ShownAsTables, ComparisonData):
    """What `compare` returns. `comparison[name]` is the `Result` of one policy.

    It prints as tables, and a notebook shows it so too. Rates are in bit/s/Hz.

    Attributes:
        network: The network that was played. On a trace, its `trace_span` gives the rows.
        results: Each policy's figures.
        differences: A paired difference for each ordered pair of policies.
        optimum: The best possible long-run objective, or None if it is not known.
        optimum_error: The numerical error of `optimum`.
        ceiling: The sum rate that no policy can beat with any buffers. A model with state has
            None, unless it is flow-only.
        seed: The seed of the channel draws.
        replicas: How many independent simulations each policy played.
        frames: The frames that were counted for each policy, over all replicas.
        warm_up: The frames that each replica played before counting began.
        notes: Caveats on the figures.
        seed_spread: After pooling several trainings, the name of their mean's row (`policy`),
            their own `rows` and `sum_rates`, and the standard deviation of those (`std`).
        upper_bound: A bound on the objective, which is the optimum where that is known.
        upper_bound_error: The sampling and numerical error of `upper_bound`.
        upper_bound_kind: How the bound was found, as in `relay_baselines.UpperBound.kind`.
        headroom: With traffic, how many times these arrivals could be carried with unlimited
            buffers.
        headroom_error: The error of `headroom`.
        networks: With `shadowing_db`, the comparison on each drawn network. The other figures are
            then means over those, and the policies' intervals cover the choice of networks.
        states: For a model with state, how many states its optimum was solved on.
        multipliers: There too, what one unit more of slack in each limit would be worth, by name.
        method: "simulation" or "chain". With a chain, `replicas` counts independent samples of
            each policy's choices, `frames` is the most that a policy was asked about, and there is
            no warm-up.
    """

    def _sheet(self) -> Sheet:
        return comparison_sheet(self)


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
    method: str = "simulation",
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
            interval is within ±0.2% (±1% with traffic), up to 33 million frames. A model with
            state aims for ±1%, with up to 4 million.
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
        method: "simulation", or "chain" to work out each policy's figures from its own Markov
            chain, which reaches outages far too rare to count. That takes a system model whose
            states can be listed, independent frames, and policies without memory. `frames` is
            then how many frames each policy is asked about.

    Returns:
        Each policy's figures with 95% intervals, their paired differences, and caveats. Rates are
        in bit/s/Hz, and delays in frames.

    Raises:
        InputError: If an argument is invalid, or a policy cannot be scored correctly on `env`.
    """
    seed = checks.whole_number("seed", seed, 0, MAX_SEED)
    frames = None if frames is None else checks.whole_number("frames", frames, 1, MOST_FRAMES)
    method = checks.one_of("method", method, METHODS)
    network = network_under(env)
    with reporting_to(progress):
        listing = listing_of(network) if method == "chain" else None
    if listing and networks is not None:
        raise checks.refuse("networks", networks, "a chain is of one network. Leave it out.")
    given = take_apart(env, network)
    setting = Setting(network, given, transfer, vec_normalize)
    tuning_network = bare_network(tuned_on, stacklevel=4) if tuned_on else None
    with reporting_to(progress):
        network, named = name_policies(setting, policies, lambdas, tuning_network)
    if vec_normalize is not None and not any(policy.is_sb3 for policy in named):
        raise InputError("--vec-normalize applies to SB3 models, and none is being played.")
    if not network.scenario.is_random and networks is None:
        with reporting_to(progress):
            reference = Reference.of(network, regret)
        if listing:
            return _compare_chains(listing, reference, named, given, seed, frames, progress)
        return _compare_on(reference, named, given, seed, frames, progress)

    drawn = drawn_networks(network, networks)

    def solved(one: Network) -> tuple[Reference, list[NamedPolicy]]:
        return Reference.of(one, regret), [policy.on(one) for policy in named]

    parts, share = [], math.ceil((frames or FRAMES_PER_ROUND) / len(drawn))
    seeds = generator(Purpose.COMPARING, seed).integers(MAX_SEED, size=len(drawn)).tolist()
    for place, (reference, tuned) in enumerate(solve_each(solved, drawn, progress)):
        progress(f"playing network {place + 1} of {len(drawn)}")
        parts.append(_compare_on(reference, tuned, given, seeds[place], share, lambda _: None))
    return dataclasses.replace(pooled(network, parts), seed=seed)


def _compare_on(
    reference: Reference,
    named: list[NamedPolicy],
    given: UserEnv,
    seed: int,
    frames: int | None,
    progress: Callable[[str], None],
) -> Comparison:
    """The comparison on the one network that `reference` was solved for."""
    network, caveats = reference.network, []
    rounds = play_rounds(reference, named, seed, frames, progress)
    named, schedule, played, optimal, _ = rounds

    def tallied() -> dict[str, Tally]:
        return {p.name: tally_of(p, played[p.name], schedule, reference, optimal) for p in named}

    tallies = tallied()
    rule_breakers = [name for name, tally in tallies.items() if broken_limits(tally)]
    if beaten := notes.on_beaten_bound(reference, rounds, rule_breakers):
        if network.scenario.channel is None:
            caveats.append(
                f"{beaten}, which no policy can do in the long run. The run is too short, or the "
                "policy sees more than the observation: a copy of the environment has later gains."
            )
        else:  # The bound assumes a stationary channel, which a user's own may not be.
            reference = dataclasses.replace(reference, bound=None)
            tallies = tallied()
            caveats.append(
                f"{beaten}, so it is withheld. "
                "The run is too short, or the channel has not settled and the ceiling is wrong too."
            )
    caveats += [
        *notes.on_policies(named, network.scenario, given),
        *on_reference(reference),
        *notes.on_figures(tallies, rounds, reference.precision),
    ]
    counted = len(played[named[0].name].after) * schedule.frames
    return _comparison(reference, named, tallies, caveats, seed, counted, schedule.warm_up)


def _compare_chains(
    listing: Listing,
    reference: Reference,
    named: list[NamedPolicy],
    given: UserEnv,
    seed: int,
    frames: int | None,
    progress: Callable[[str], None],
) -> Comparison:
    """The same, from each policy's own Markov chain."""
    named, tallies, asked, own = chain_tallies(listing, reference, named, seed, frames, progress)
    caveats = [
        *notes.on_policies(named, reference.network.scenario, given),
        *on_reference(reference),
        *notes.on_tallies(tallies),
        *own,
    ]
    comparison = _comparison(reference, named, tallies, caveats, seed, asked, warm_up=0)
    return dataclasses.replace(comparison, method="chain")


def _comparison(
    reference: Reference,
    named: list[NamedPolicy],
    tallies: dict[str, Tally],
    caveats: list[str],
    seed: int,
    frames: int,
    warm_up: int,
) -> Comparison:
    return Comparison(
        network=reference.network,
        results=[result_of(p.name, p.origin.track, tallies[p.name]) for p in named],
        differences=paired_differences(tallies),
        seed=seed,
        replicas=len(tallies[named[0].name].means),
        frames=frames,
        warm_up=warm_up,
        notes=list(dict.fromkeys(caveats)),
        _policies=named,
        _tallies=tallies,
        states=reference.with_state.states if reference.with_state else None,
        multipliers=reference.with_state.multipliers if reference.with_state else None,
        **network_figures(reference.ceiling, reference.bound, reference.headroom),
    )
