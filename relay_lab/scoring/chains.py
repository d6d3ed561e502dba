"""Tallies from each policy's own Markov chain, in place of a simulation."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from relay_baselines import Baseline
from relay_baselines.chain import Chain, Column, Known, Listing, chain_of, known_of
from relay_baselines.playing import Totals
from relay_baselines.playing.bins import bins_of
from relay_baselines.playing.state_loop import DROPPED_BITS, FORBIDDEN, MEANS
from relay_baselines.playing.totals import OUTAGES, QUEUED, RELAYED, REWARD, UL
from relay_baselines.sampling import half_width, reporting_to
from relay_env import InputError
from relay_env.models import Amount
from relay_lab.playing.questions import HasMemory, Respondent
from relay_lab.policies.named_policy import NamedPolicy
from relay_lab.scoring.figures import outage
from relay_lab.scoring.reference import Reference
from relay_lab.scoring.settling import named_sizes
from relay_lab.scoring.tally import Errors, Tally

# The frames that a policy is asked about: a baseline, a policy in batches, and one that is stepped.
_BASELINE_FRAMES, _BATCHED_FRAMES, _STEPPED_FRAMES = 2**22, 2**21, 2**18
_COLUMNS = {
    REWARD: Amount.REWARD,
    UL: Amount.DELIVERED,
    RELAYED: Amount.RELAYED,
    OUTAGES: Amount.OUTAGE,
    DROPPED_BITS: Amount.DROPPED,
    FORBIDDEN: Amount.FORBIDDEN,
}
# The relative error of the cells' chances, and the least chance of a fade that is still found.
# Rician gains come from a table.
_RAYLEIGH_LIMITS, _RICIAN_LIMITS = (1e-9, 1e-13), (2e-3, 1e-9)
_SLOW = 1e5  # frames
PROMISE = "never_wastes_a_frame"  # an attribute of a user's policy


class Chains(NamedTuple):
    """All that was worked out on one network."""

    policies: list[NamedPolicy]  # as they were asked
    tallies: dict[str, Tally]
    frames: int  # the most that any policy was asked about
    notes: list[str]


def chain_tallies(
    listing: Listing,
    reference: Reference,
    policies: Sequence[NamedPolicy],
    seed: int,
    frames: int | None,
    progress: Callable[[str], None],
) -> Chains:
    """Each policy's tally, from `frames` of its choices, or as many as are quick to get."""
    network = reference.network

    def worked_out(respondent: Respondent) -> Chain:
        policy = respondent.policy
        count = _BASELINE_FRAMES if isinstance(policy.player, Baseline) else _BATCHED_FRAMES
        count = frames or (_STEPPED_FRAMES if policy.user_env else count)
        progress(policy.name)
        with reporting_to(lambda step: progress(f"{policy.name}: {step}")):
            return chain_of(listing, respondent.choices, _known(policy), count, seed)

    try:
        asked = [Respondent.of(policy, network, seed) for policy in policies]
    except HasMemory as error:
        raise InputError(f'{error} So it has no chain. Leave method="chain" out.') from None
    chains, optimal = list(map(worked_out, asked)), None
    if solved := reference.values or reference.with_state:
        rules = [getattr(policy.player, "rule", None) is solved.rule for policy in policies]
        best = NamedPolicy("optimal", Baseline("optimal", network, solved.rule))
        is_played = any(rules)
        optimal = (
            chains[rules.index(True)]
            if is_played
            else worked_out(Respondent.of(best, network, seed))
        )
    tally = functools.partial(_tally, listing, reference, optimal)
    tallies = {policy.name: tally(chain) for policy, chain in zip(policies, chains, strict=True)}
    notes = [
        note
        for each, chain in zip(asked, chains, strict=True)
        for note in _notes(each, chain, tallies[each.policy.name], listing)
    ]
    return Chains([each.policy for each in asked], tallies, max(c.frames for c in chains), notes)


def _known(policy: NamedPolicy) -> Known:
    if isinstance(policy.player, Baseline):
        return known_of(policy.player)
    return Known.NO_WASTE if getattr(policy.player.policy, PROMISE, None) is True else Known.NOTHING


def _tally(listing: Listing, reference: Reference, optimal: Chain | None, chain: Chain) -> Tally:
    network, protocol, bound = listing.network, listing.protocol, reference.bound
    amounts, levels = np.split(chain.means, [protocol.outcomes], axis=1)
    means = np.c_[np.zeros((len(amounts), MEANS)), amounts[:, Amount.MEASURES :], levels]
    means[:, list(_COLUMNS)] = amounts[:, list(_COLUMNS.values())]
    means[:, QUEUED] = levels[:, : len(protocol.sizes)].sum(axis=1)
    rounding, faintest = _RICIAN_LIMITS if np.any(network.scenario.rician_k) else _RAYLEIGH_LIMITS
    unseen, lost = chain.unseen, float(means[:, OUTAGES].mean())
    moves = np.abs(protocol.checked.moves).max(axis=(0, 1))
    sizes = np.r_[means[:, QUEUED].mean(), np.abs(levels.mean(axis=0)) + moves]
    biases = unseen[Column.QUEUED :] / np.where(sizes, sizes, 1) + rounding
    # A link that is not cut into bands may yet fail, in a fade too deep to have been found.
    floor = faintest * (not lost or any(len(own) == 2 for own in listing.cells.edges))
    is_rival = optimal is not None and optimal is not chain
    errors = Errors(
        unseen_chance=chain.unseen_chance + faintest,
        unseen_bits=unseen[[Column.DELIVERED, Column.DROPPED]].max()
        + faintest * reference.typical_bits,
        unseen_reward=unseen[Column.REWARD] + faintest * reference.typical_reward,
        queue_bias=float(biases.max()),
        rate_bias=rounding * reference.typical_bits * bool(np.any(network.scenario.rician_k)),
        reward_bias=rounding * reference.typical_reward * bool(np.any(network.scenario.rician_k)),
        gap_bias=optimal.unseen[Column.REWARD] if optimal and is_rival else 0.0,
        bound_error=bound.error if bound else 0.0,
        optimal_loss=reference.optimal_loss,
    )
    names, each = [*protocol.layout.measures, *protocol.layout.state_names], listing.states.T
    counts = [
        bins.counts(own, chain.shares) for bins, own in zip(bins_of(network), each, strict=True)
    ]
    named = zip(means[:, MEANS:].T, named_sizes(protocol), strict=True)
    return Tally(
        network=network,
        means=means,
        modes=chain.choices,
        streams=None,
        bounds=np.full(len(means), bound.rate) if bound else None,
        is_optimum=optimal is not None,
        gaps=optimal.means[:, Amount.REWARD] - means[:, REWARD] if optimal else None,
        errors=Errors(*map(float, dataclasses.astuple(errors))),
        is_settled=True,
        named=dict(zip(names, named, strict=True)),
        totals=Totals.empty(network, means)._replace(levels=counts),  # type: ignore[arg-type]
        unseen_outage=(
            float(chain.falls[Column.OUTAGE]) + rounding * lost,
            float(chain.rises[Column.OUTAGE]) + rounding * lost + floor,
        ),
        named_bias=float(biases[1:].max(initial=rounding)),
    )


def _notes(respondent: Respondent, chain: Chain, tally: Tally, listing: Listing) -> Iterator[str]:
    policy, name = respondent.policy, respondent.policy.name
    if respondent.is_random and not isinstance(policy.player, Baseline):
        yield (
            f"{name} gave two answers to one observation. It is taken to choose at random, since "
            "a short simulation showed no memory."
        )
    if chain.closed_classes > 1:
        yield f"Under {name}, the long run depends on the start. Its figures are from the start."
    if chain.slowness > _SLOW:
        yield (
            f"Under {name}, the start is forgotten only after about {chain.slowness:.0e} frames. "
            "The figures are of the long run after that, so a shorter simulation may differ."
        )
    lost, ends = outage(tally)
    if lost is None or ends is None or isinstance(policy.player, Baseline):
        return
    has_promised = _known(policy) is Known.NO_WASTE
    if has_promised and chain.has_wasted:
        yield (
            f"{name} has {PROMISE}, yet it chose what moved no bit where another choice would "
            "have. So its interval does not rely on that. Observations are rounded, and only "
            "action_masks shows for sure which links work."
        )
    elif has_promised:
        yield f"{name} has {PROMISE}. No frame showed otherwise, and its intervals rely on that."
    elif ends[1] > 2 * (lost + half_width(tally.means[:, OUTAGES])):
        remedy = f"If it never wastes a frame, set its attribute {PROMISE} = True."
        yield (
            f"{name} may make mistakes too rare for its frames to meet, and the upper end of its "
            "outage allows for them. "
            f"{'More frames lower it.' if chain.has_wasted else remedy}"
        )
