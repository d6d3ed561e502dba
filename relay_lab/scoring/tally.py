"""One policy's counts, with all that is known of their errors. Every figure is made from these."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from relay_baselines import Baseline
from relay_baselines.playing.totals import DL, QUEUED, REWARD, UL
from relay_baselines.sampling import RULE_OF_THREE
from relay_env import Network
from relay_env.numerics import Floats
from relay_lab.playing.replicas import Replicas
from relay_lab.playing.schedule import Schedule
from relay_lab.policies.named_policy import NamedPolicy
from relay_lab.scoring.reference import Reference
from relay_lab.scoring.settling import Settling, untried_buffers


@dataclasses.dataclass(frozen=True)
class Errors:
    """What the spread between observations does not show."""

    unseen_chance: float  # An event that was never seen may still be this likely.
    unseen_bits: float  # the bits per frame that such events could carry
    queues: float  # the share by which the mean queues may be off, as the replicas started empty
    rate: float  # bits per frame that the ends of the counted frames may have added or taken
    reward: float  # the same two errors, in the mean reward
    bound: float  # the error of the optimum or the upper bound
    gap: float  # the bias of the gaps to `optimal`
    optimal: float  # how much `optimal` may earn below the optimum


@dataclasses.dataclass(frozen=True)
class Tally:
    """Means per frame, with a row for each independent observation.

    An observation is a replica or, on random networks, all the replicas of one drawn network.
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
    untried: Sequence[str] = ()  # as `untried_buffers` gives them
    # On one network, the totals themselves, with their histograms. On several, each one's tally.
    totals: Any = None
    schedule: Schedule | None = None
    parts: Sequence["Tally"] = ()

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
    gaps, gap_error = None, 0.0
    if (values := reference.values) and optimal:
        is_priced = values.rule.priced.any()
        # The worth of the last levels stands for the future only if they are long-run ones.
        if is_priced or settling.is_settled or settling.growth <= reference.precision / 4 * bits:
            piled_up = values.credit_for(replicas.after - replicas.before)
            gaps = _earned(optimal, reference) - _earned(replicas, reference) + piled_up
            gaps /= schedule.frames
            gap_error = settling.missing * abs(float(gaps.mean())) + is_priced * settling.rate_error
    # Greedy empties the buffers whenever it can, so its levels cannot wander.
    is_greedy = isinstance(policy.player, Baseline) and policy.player.name == "greedy"
    may_wander = network.scenario.system_model and not is_greedy
    untried = untried_buffers(replicas, schedule) if may_wander else []
    waiting_cost = abs(float(means[:, REWARD].mean()) - bits) * bool(means[:, QUEUED].any())
    errors = Errors(
        unseen_chance=RULE_OF_THREE / frames,
        unseen_bits=RULE_OF_THREE / frames * reference.typical_bits,
        queues=settling.missing,
        rate=settling.rate_error,
        reward=settling.rate_error + settling.missing * waiting_cost,
        bound=bound.error if bound else 0.0,
        gap=gap_error,
        optimal=reference.optimal_loss,
    )
    streams = getattr(totals, "streams", None)
    return Tally(
        network=network,
        means=means,
        modes=totals.modes / frames,
        streams=None if streams is None else streams / schedule.frames,
        bounds=np.full(len(means), bound.rate) if bound else None,
        is_optimum=reference.values is not None,
        gaps=gaps,
        errors=errors,
        is_settled=settling.is_settled and not untried,
        untried=untried,
        totals=totals,
        schedule=schedule,
    )


def _earned(replicas: Replicas, reference: Reference) -> Floats:
    """Each replica's total reward, plus what the change in its buffers' levels is worth."""
    assert reference.values
    worth = reference.values.worth
    return replicas.totals.sums[:, REWARD] + (worth(replicas.after) - worth(replicas.before))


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
        gaps=stacked([gaps_or_plain(part) for part in parts]),
        # Outages and drops may come almost wholly from networks that are too rare to be drawn.
        errors=dataclasses.replace(
            errors,
            unseen_chance=RULE_OF_THREE / len(parts),
            unseen_bits=errors.unseen_bits / len(parts),
        ),
        is_settled=all(part.is_settled for part in parts),
        parts=parts,
    )


def gaps_or_plain(tally: Tally) -> Floats | None:
    """The gaps to `optimal`. Where the queues had not settled, those to the optimum stand in."""
    if tally.gaps is None and tally.is_optimum and tally.bounds is not None:
        return tally.bounds - tally.rewards
    return tally.gaps
