"""The caveats on how policies were played, and on their figures."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from relay_baselines import Baseline, holdout
from relay_baselines.chain import may_have_a_chain
from relay_baselines.playing.state_loop import DROPPED_BITS, FORBIDDEN
from relay_baselines.playing.totals import OUTAGES, REWARD
from relay_baselines.sampling import half_width
from relay_baselines.traffic import DELIVERED, WAITING
from relay_env import Scenario
from relay_env.channels import channel_changes, fingerprint_of
from relay_env.models import StateProtocol
from relay_lab.policies.calling import Caller
from relay_lab.policies.named_policy import NamedPolicy
from relay_lab.policies.user_env import UserEnv
from relay_lab.scoring.figures import broken_limits, outage
from relay_lab.scoring.network_notes import on_scenario
from relay_lab.scoring.percentile import lower_limit, on_lower_limit
from relay_lab.scoring.reference import Reference
from relay_lab.scoring.rounds import Rounds
from relay_lab.scoring.settling import Settling
from relay_lab.scoring.tally import Tally

_PLAINLY = 2  # A policy has plainly beaten a bound if it is this many half-widths above it.
_STORED = 0.01  # Bits stored during the warm-up may raise a measured rate by this share.
_FEW_OUTAGES = 100  # With fewer, an outage probability is no better known than to ±20%.
_MOST_NAMED = 8  # buffers or streams in a note


def on_beaten_bound(
    reference: Reference, rounds: Rounds, rule_breakers: Sequence[str]
) -> str | None:
    """The start of a note, if a policy that kept all limits has plainly beaten the upper bound."""
    if not (bound := reference.bound):
        return None
    limit = bound.rate + _PLAINLY * bound.error + _STORED * abs(bound.rate)
    above = []
    for name, each in rounds.replicas.items():
        rewards = each.totals.sums[:, REWARD] / rounds.schedule.frames
        doubt = _PLAINLY * half_width(rewards) + Settling.of(each, rounds.schedule).rate_error
        if rewards.mean() - doubt > limit and name not in rule_breakers:
            above.append(name)
    return f"{', '.join(above)} beat the upper bound of {bound.rate:.4g}" if above else None


def on_policies(policies: Sequence[NamedPolicy], played: Scenario, given: UserEnv) -> Iterator[str]:
    """Caveats on how each policy was trained and played. `given` is the user's environment."""
    overlapping = (p for p in policies if p.origin.learned and p.origin.learned.overlaps(played))
    yield from (holdout.optimistic(policy.name) for policy in overlapping)
    for policy in policies:
        yield from policy.origin.caveats
        if frames := policy.origin.stopped_at:
            yield f"{policy.name} trained {frames:,} frames, until validation stopped improving."
        yield from (f"{policy.name} {note}." for note in policy.notes)
        yield from _on_channel(policy, played)
        yield from _on_model(policy, played)
        if policy.user_env:
            yield from _on_stepping(policy.name, policy.user_env)
        if isinstance(policy.player, Caller) and (reads := policy.player.hidden_reads):
            yield (
                f"{policy.name} read the environment's {' and '.join(sorted(reads))}, which the "
                "observation hides. Its score is not that of a policy which sees only observations."
            )
    if played.trace and (unknown := _names(policies, lambda p: _rows_are_unknown(p, played))):
        yield f"Which rows {unknown} learned from is not known. Set trace_span to keep them out."
    left_out = given.wrappers or given.unplayable
    if left_out and (bare := _names(policies, lambda policy: policy.user_env is None)):
        yield f"{bare} played the bare environment, without {', '.join(left_out)}."
    if given.reward_wrappers:
        yield (
            "Every figure is from the bare environment's own reward, so what "
            f"{', '.join(given.reward_wrappers)} does to the reward is left out."
        )
    baselines = [p.player.name for p in policies if isinstance(p.player, Baseline)]
    yield from on_scenario(played, baselines)


def on_tallies(tallies: Mapping[str, Tally]) -> Iterator[str]:
    """Caveats on each policy's figures, however they were found."""
    model = next(iter(tallies.values())).network.scenario.system_model
    is_model = model and any(action.routes for action in model.layout.actions)
    if is_model and any(own.means[:, OUTAGES].any() for own in tallies.values()):
        yield "A transmission's share includes frames in which it was chosen and moved no bit."
    for name, tally in tallies.items():
        yield from _on_tally(name, tally)


def on_figures(tallies: Mapping[str, Tally], rounds: Rounds, precision: float) -> Iterator[str]:
    """Those, and what the run was too short to show. `precision` is what it aimed for."""
    schedule = rounds.schedule
    model = schedule.network.scenario.system_model
    yield from on_tallies(tallies)
    rare = [name for name, own in tallies.items() if _has_few_outages(own)]
    if rare and may_have_a_chain(schedule.network):
        yield (
            f"Too few outages were counted to measure those of {', '.join(rare)}. For a policy "
            'without memory, method="chain" (--method chain) works out even the rarest.'
        )
    if slow := [name for name, own in tallies.items() if not (own.is_settled or own.untried)]:
        has_variables = model and model.layout.variables
        what, figure = ("The state was", "it") if has_variables else ("Queues were", "the delay")
        yield (
            f"{what} drifting or still growing under {', '.join(slow)}, so {figure} has not "
            "settled, and no interval of theirs need hold the long-run figure. More frames allow a "
            "longer warm-up. Bits left in a buffer are not counted, so rates may change."
        )
    if cycling := [name for name, own in tallies.items() if own.is_cycling]:
        yield (
            f"Under {', '.join(cycling)}, all replicas drift or cycle together, and "
            f"{schedule.frames:,} frames of each are too few to average that out. The intervals "
            'are widened for it. More frames narrow them, and method="chain" is free of it.'
        )
    if schedule.warm_up_is_capped:
        yield (
            f"The warm-up stopped at its cap of {schedule.warm_up:,} frames, before these queues "
            "or this fading are sure to settle. Intervals do not cover that."
        )
    if rounds.too_wide:
        names = ", ".join(rounds.too_wide)
        yield f"At the limit on frames, {names} had not reached ±{precision:.1%}."


def _has_few_outages(tally: Tally) -> bool:
    if outage(tally)[0] is None or not tally.schedule:
        return False
    return tally.means[:, OUTAGES].sum() * tally.schedule.frames < _FEW_OUTAGES


def _on_tally(name: str, tally: Tally) -> Iterator[str]:
    if isinstance(tally.network.protocol, StateProtocol):
        yield from _on_rules(name, tally)
    if tally.untried:
        yield (
            f"Under {name}, the fading never changed the level of "
            f"{', '.join(tally.untried[:_MOST_NAMED])}. If it does so once in a long while, the "
            "delay has not settled, and no interval of that policy need hold the long-run figure."
        )
    if tally.streams is not None:
        sums = tally.streams.sum(axis=0)
        starved = np.argwhere((sums[..., WAITING] > 0) & (sums[..., DELIVERED] == 0))[:_MOST_NAMED]
        if whose := ", ".join(f"U{user + 1}'s {('UL', 'DL')[way]}" for user, way in starved):
            yield f"{name} delivered nothing of {whose}. Its percentile leaves those bits out."
    if lower_limit(tally) is not None:
        yield on_lower_limit(name, tally)


def _on_rules(name: str, tally: Tally) -> Iterator[str]:
    """Caveats on a policy in a model with state."""
    if share := tally.means[:, FORBIDDEN].mean():
        yield (
            f"{name} chose what was not allowed in {100 * share:.3g}% of the frames. The first "
            "allowed transmission was played in its place, and counts in the shares."
        )
    if broken := broken_limits(tally):
        listed = ", ".join(
            f"{each}, with a mean of {tally.named[each.name][0].mean():.4g}" for each in broken
        )
        yield f"{name} breaks the limit {listed}. So it has no share of the optimum, and no regret."
    if tally.means[:, DROPPED_BITS].any():
        yield "The delay is the mean queue over the rate, so it includes any wait of dropped bits."


def _on_stepping(name: str, user_env: UserEnv) -> Iterator[str]:
    under = f" under {', '.join(user_env.wrappers)}" if user_env.wrappers else ""
    yield (
        f"{name} was played step by step, which is slow: one replica at a time, through reset() "
        f"and step(){under}, with no time limit."
    )
    if "TimeFeatureWrapper" in user_env.wrappers:
        yield f"{name}'s time feature was held at 1, as in that wrapper's test mode."
    if "TimeAwareObservation" in user_env.wrappers:
        yield f"{name} saw times beyond its episodes' limit, which it may never have met."


def _on_channel(policy: NamedPolicy, played: Scenario) -> Iterator[str]:
    """A caveat for an agent that was trained on a different custom channel."""
    then = policy.origin.channel_fingerprint
    now = fingerprint_of(played) if then else None
    if then and now and (changes := channel_changes(then, now)):
        yield f"{policy.name} was trained on another custom channel, with {', '.join(changes)}."


def _on_model(policy: NamedPolicy, played: Scenario) -> Iterator[str]:
    """A caveat for an agent that was trained on another version of the system model."""
    then = policy.origin.network and policy.origin.network.scenario.system_model
    if then and (now := played.system_model):
        if changes := then.differences_from(now):
            yield f"{policy.name} was trained with {', '.join(changes)}."
        elif then.has_other_code_than(now):
            yield f"{policy.name} was trained before the code of {now.title} was last edited."


def _rows_are_unknown(policy: NamedPolicy, played: Scenario) -> bool:
    """Whether the policy may have learned from the rows being played, without our knowing.

    That includes one trained on another trace of which only the digest is stored, since two traces
    may share rows.
    """
    if learned := policy.origin.learned:
        return learned.trace is None and learned.digest != played.trace.digest
    return not isinstance(policy.player, Baseline) and policy.origin.network is None


def _names(policies: Sequence[NamedPolicy], test: Callable[[NamedPolicy], bool]) -> str:
    """The names of the policies that pass `test`, joined by commas."""
    return ", ".join(policy.name for policy in policies if test(policy))
