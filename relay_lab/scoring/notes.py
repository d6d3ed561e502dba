"""The caveats that travel with a comparison's figures."""

from collections.abc import Callable, Iterator, Sequence

from relay_baselines import Baseline, UpperBound, holdout
from relay_baselines.memory import BOUND_KINDS, MOST_TURNS
from relay_baselines.optimum import UNKNOWN_OPTIMUM, priced_buffers
from relay_env import Network, Scenario
from relay_env.channels import channel_changes, fingerprint_of
from relay_lab.playing.schedule import Schedule
from relay_lab.policies.calling import Caller
from relay_lab.policies.named_policy import NamedPolicy
from relay_lab.policies.user_env import UserEnv
from relay_lab.scoring.results import Result

NOT_OPTIMAL = "The row 'optimal' is the independent-frame solution. It is not optimal here."


def on_scenario(scenario: Scenario, baselines: Sequence[str]) -> Iterator[str]:
    """Caveats that follow from the channel model, given the names of the baselines played."""
    if not (scenario.independent_frames or scenario.traffic_fields):
        if "optimal" in baselines:
            yield NOT_OPTIMAL
        yield UNKNOWN_OPTIMUM
    if scenario.trace:
        yield from scenario.trace.notes
        yield "On a trace, intervals cover the choice of starting row, not other traces."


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


def on_bound(network: Network, bound: UpperBound | None) -> Iterator[str]:
    """Caveats on an upper bound that may be well above the optimum."""
    if bound is None or bound.kind == "optimum":
        return
    scenario = network.scenario
    attained = all(priced_buffers(network)) and not scenario.csi_delay
    if bound.kind != "relaxation" and not attained:
        yield f"The upper bound is {BOUND_KINDS[bound.kind]}, and may lie well above the optimum."
    elif scenario.csi_delay > 1:
        yield "The upper bound is the one for CSI one frame old, so here it is loose."
    if network.protocol.turns > MOST_TURNS:
        yield f"With over {MOST_TURNS} users in round robin, planner is the same as independent."


def on_figures(results: Sequence[Result], schedule: Schedule) -> Iterator[str]:
    """Caveats on queues that had not settled, and on a warm-up that was cut short."""
    if unsettled := ", ".join(result.policy for result in results if not result.delay_settled):
        yield (
            f"Queues were still growing under {unsettled}, so the delay has not settled: it would "
            "be longer in a longer run. Bits left in a buffer are not counted, so rates may change."
        )
    if schedule.warm_up_is_capped:
        yield (
            f"The warm-up stopped at its cap of {schedule.warm_up:,} frames, before these queues "
            "or this fading are sure to settle. Intervals do not cover that."
        )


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
