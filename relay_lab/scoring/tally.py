"""One policy's counts, with all that is known of their errors. Every figure is made from these."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from relay_baselines import Baseline
from relay_baselines.playing.state_loop import MEANS
from relay_baselines.playing.totals import DL, REWARD, UL
from relay_baselines.sampling import RULE_OF_THREE, goes_both_ways
from relay_env import Network
from relay_env.models import StateProtocol
from relay_env.numerics import Floats
from relay_lab.playing.replicas import Replicas
from relay_lab.playing.schedule import Schedule
from relay_lab.policies.named_policy import NamedPolicy
from relay_lab.scoring.reference import Reference
from relay_lab.scoring.settling import Settling, named_sizes, untried_buffers


@dataclasses.dataclass(frozen=True)
class Errors:
    """The errors that the spread between observations does not show.

    A figure passes `estimate` the `unseen_` field that has its unit, or else `unseen_chance` times
    the size of one event. A figure that depends on the queues has `queue_bias` times its value as
    its bias.
    """

    unseen_chance: float  # An event that was never seen may still be this likely in a frame.
    unseen_bits: float  # the bits per frame that such events could carry
    unseen_reward: float  # the reward per frame that they could bring
    queue_bias: float  # the share by which the mean queues may be off, as replicas start empty
    rate_bias: float  # bits per frame that the ends of the counted frames may have added or taken
    reward_bias: float  # what those two biases may do to the mean reward
    gap_bias: float  # what they may do to the gaps to `optimal`
    bound_error: float  # the numerical error of the optimum or the upper bound
    optimal_loss: float  # how much `optimal` itself may earn below the optimum


@dataclasses.dataclass(frozen=True)
class Tally:
    """Means per frame, with a row for each independent observation.

    An observation is a replica or, on random networks, all the replicas of one drawn network.
    For a chain, it is one sample of the policy's choices.
    A mean over these rows, or a ratio of two, serves both cases. Any other figure, such as a
    variance, should measure each of `parts` by itself, if there are any.
    """

    network: Network
    means: Floats  # (observations, the columns of `Totals.sums`)
    modes: Floats  # (modes,): the share of frames that used each transmission type
    streams: Floats | None  # with traffic: (observations, users, 2 ways, its columns)
    bounds: Floats | None  # (observations,): the optimum or the upper bound
    is_optimum: bool  # whether those are optima
    gaps: Floats | None  # (observations,): how much more `optimal` earned on the same channels
    errors: Errors
    is_settled: bool
    # A system model's measures, named flows, buffers and variables: by name, each observation's
    # mean, and how much one frame may add to it.
    named: Mapping[str, tuple[Floats, float]] = dataclasses.field(default_factory=dict)
    untried: Sequence[str] = ()  # as `untried_buffers` gives them
    is_cycling: bool = False  # as in `Settling`
    # On one network, the totals themselves, with their histograms. On several, each one's tally.
    totals: Any = None
    schedule: Schedule | None = None
    parts: Sequence["Tally"] = ()
    # From a chain: how far frames that its samples missed may lower the outage, and raise it.
    unseen_outage: tuple[float, float] | None = None
    # From a chain too: what they may do to each of `named`, as a share of its mean plus its size.
    named_bias: float | None = None

    @property
    def rewards(self) -> Floats:
        return self.means[:, REWARD]

    @property
    def bits(self) -> Floats:
        """The bits per symbol delivered in a frame."""
        return self.means[:, UL] + self.means[:, DL]


def tally_of(
    policy: NamedPolicy,
    replicas: Replicas,
    schedule: Schedule,
    reference: Reference,
    optimal: Replicas | None,
) -> Tally:
    """The tally of a policy's `replicas`. `optimal` is the optimal policy's, on the same draws."""
    network, totals, bound = schedule.network, replicas.totals, reference.bound
    means, settling = totals.sums / schedule.frames, Settling.of(replicas, schedule)
    frames, bits = len(means) * schedule.frames, float((means[:, UL] + means[:, DL]).mean())
    gaps = optimal and _gaps(replicas, optimal, settling, reference, bits)
    gaps = None if gaps is None else gaps / schedule.frames
    may_wander = network.protocol.kind == "system-model" and not _empties_buffers(policy, network)
    untried = untried_buffers(replicas, schedule) if may_wander else []
    # With traffic, the whole reward depends on the queues. Otherwise only what it takes off the
    # rate does.
    reward, unseen = float(means[:, REWARD].mean()), RULE_OF_THREE / frames
    reward_bias = settling.missing * abs(reward)
    gap_bias = 0.0 if gaps is None else settling.missing * abs(float(gaps.mean()))
    if isinstance(network.protocol, StateProtocol):
        worth = network.protocol.checked.greatest_worth
        reward_bias += worth * settling.rate_error + settling.missing * reference.typical_reward
        # Nothing is credited for the last state, so each side of a gap has its own bias.
        best = Settling.of(optimal, schedule) if optimal else settling
        gap_bias = reward_bias + worth * best.rate_error + best.missing * abs(reward)
        gap_bias *= replicas is not optimal
    elif not reference.headroom:
        reward_bias = settling.rate_error + settling.missing * abs(reward - bits)
    errors = Errors(
        unseen_chance=unseen,
        unseen_bits=unseen * reference.typical_bits,
        unseen_reward=unseen * reference.typical_reward,
        queue_bias=settling.missing,
        rate_bias=settling.rate_error,
        reward_bias=reward_bias,
        # The gaps allow for the ends of the run, except in an infinite buffer.
        gap_bias=gap_bias + (settling.rate_error if _has_infinite_buffer(reference) else 0),
        bound_error=bound.error if bound else 0.0,
        optimal_loss=reference.optimal_loss,
    )
    streams = getattr(totals, "streams", None)
    return Tally(
        network=network,
        means=means,
        modes=totals.modes / frames,
        streams=None if streams is None else streams / schedule.frames,
        bounds=np.full(len(means), bound.rate) if bound else None,
        is_optimum=bool(reference.values or reference.with_state),
        gaps=gaps,
        errors=errors,
        is_settled=settling.is_settled and not untried,
        named=_named(network, means, replicas),
        untried=untried,
        is_cycling=settling.is_cycling,
        totals=totals,
        schedule=schedule,
    )


def _named(network: Network, means: Floats, replicas: Replicas) -> dict[str, tuple[Floats, float]]:
    protocol = network.protocol
    if isinstance(protocol, StateProtocol):
        names = [*protocol.layout.measures, *protocol.layout.state_names]
        each = zip(means[:, MEANS:].T, named_sizes(protocol), strict=True)
        return dict(zip(names, each, strict=True))
    names = list(protocol.buffer_names) if network.scenario.system_model else []
    return {n: (replicas.moments[:, 0, p], network.flows.typical_rate) for p, n in enumerate(names)}


def _empties_buffers(policy: NamedPolicy, network: Network) -> bool:
    """Whether the policy is `greedy`, and cannot store as it sends. Its levels then stay low."""
    is_greedy = isinstance(policy.player, Baseline) and policy.player.name == "greedy"
    return is_greedy and not goes_both_ways(network.flows.routes)


def _has_infinite_buffer(reference: Reference) -> bool:
    """Whether the optimum is known, and has a buffer with no limit and no penalty."""
    return bool(reference.values and reference.values.rule.priced.any())


def _gaps(
    own: Replicas, optimal: Replicas, settling: Settling, reference: Reference, rate: float
) -> Floats | None:
    """How much more `optimal` earned in each replica, counting what the last levels are worth.

    That worth is known only at long-run levels. So there is no result if a buffer is still filling
    fast enough to move the `rate` by a quarter of the precision that is aimed for.
    """
    if reference.with_state:
        return optimal.totals.sums[:, REWARD] - own.totals.sums[:, REWARD]
    values = reference.values
    is_filling = not settling.is_settled and settling.growth > reference.precision / 4 * rate
    if not values or (is_filling and not _has_infinite_buffer(reference)):
        return None
    best, ours = (
        each.totals.sums[:, REWARD] + (values.worth(each.after) - values.worth(each.before))
        for each in (optimal, own)
    )
    # Bits that pile up in an infinite buffer are never delivered, so their worth is taken back.
    return best - ours + values.credit_for(own.after - own.before)


def pooled_tally(network: Network, parts: Sequence[Tally]) -> Tally:
    """The tally of a random `network`, in which each drawn network is one observation."""

    def stacked(each: Sequence[Floats | None]) -> Any:
        known = [own.mean(axis=0) for own in each if own is not None]
        return np.array(known) if len(known) == len(each) else None

    errors = Errors(*np.mean([dataclasses.astuple(part.errors) for part in parts], axis=0).tolist())
    return Tally(
        network=network,
        means=stacked([part.means for part in parts]),
        modes=np.mean([part.modes for part in parts], axis=0),
        streams=stacked([part.streams for part in parts]),
        bounds=stacked([part.bounds for part in parts]),
        is_optimum=all(part.is_optimum for part in parts),
        gaps=stacked([gaps_or_shortfalls(part) for part in parts]),
        # Outages and drops may come almost wholly from networks that are too rare to be drawn.
        errors=dataclasses.replace(
            errors,
            unseen_chance=RULE_OF_THREE / len(parts),
            unseen_bits=errors.unseen_bits / len(parts),
            unseen_reward=errors.unseen_reward / len(parts),
        ),
        is_settled=all(part.is_settled for part in parts),
        named={
            name: (stacked([part.named[name][0] for part in parts]), size / _frames_of(parts[0]))
            for name, (_, size) in parts[0].named.items()
        },
        parts=parts,
    )


def _frames_of(tally: Tally) -> float:
    return RULE_OF_THREE / tally.errors.unseen_chance


def gaps_or_shortfalls(tally: Tally) -> Floats | None:
    """The gaps to `optimal`, or where there are none, the optimum less each plain reward."""
    if tally.gaps is None and tally.is_optimum and tally.bounds is not None:
        return tally.bounds - tally.rewards
    return tally.gaps
