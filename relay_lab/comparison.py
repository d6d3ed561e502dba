"""Compare policies on the same channel draws."""

import dataclasses
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from relay_baselines import solve_optimum, tune_lambdas
from relay_baselines.lanes import priced_buffers
from relay_baselines.optimum import UNKNOWN_OPTIMUM, independent_plan
from relay_baselines.sampling import half_width
from relay_env import InputError, Network, checks, network_of
from relay_env.arrays import Floats, Ints
from relay_env.seeds import MAX_SEED
from relay_lab.entrants import Entrant, default_baselines, enter
from relay_lab.evaluation import GROUPS_PER_ROUND, Layout, evaluate
from relay_lab.tally import DL, GROWTH, QUEUED, REGRET, RELAYED, UL, Tally

Interval = tuple[float, float]
PRECISION = 0.002  # the half-width that the default comparison aims for, over the rate
_MOST_ROUNDS = 32
_UNSETTLED = (
    "Queues were still growing under {}. Bits left in a buffer are not counted, so delays "
    "would grow in a longer run, and rates may change."
)
_TRACE_INTERVALS = "On a trace, intervals cover the choice of starting row, not other traces."


@dataclasses.dataclass(frozen=True)
class Result:
    """Rates are in bit/s/Hz, delays in frames, and intervals are 95%."""

    policy: str
    sum_rate: float
    ci95: Interval
    share_of_optimum: float | None  # the objective over the optimum
    objective: float  # the sum rate less the delay penalty
    objective_ci95: Interval
    regret: float | None
    regret_ci95: Interval | None
    ul_rate: float
    dl_rate: float
    mean_queue: float  # bits per symbol, in all buffers together
    delay: float | None  # of a delivered bit, by Little's law; a direct bit waits 0
    relayed_delay: float | None  # of a relayed bit
    shares: dict[str, float]  # of the frames that use each transmission type


@dataclasses.dataclass(frozen=True)
class Difference:
    """`policy`'s objective less `versus`'s, paired by replica."""

    policy: str
    versus: str
    difference: float
    ci95: Interval


@dataclasses.dataclass(frozen=True)
class Comparison:
    network: Network
    results: list[Result]
    differences: list[Difference]
    optimum: float | None
    optimum_error: float | None
    ceiling: float
    seed: int
    replicas: int
    frames: int  # counted, for each policy
    warm_up: int
    notes: list[str]
    _entrants: list[Entrant] = dataclasses.field(repr=False)
    _levels: dict[str, Ints] = dataclasses.field(repr=False)
    seed_spread: dict[str, Any] | None = None  # from `train --seeds`

    def __getitem__(self, policy: str) -> Result:
        return {result.policy: result for result in self.results}[policy]

    def difference(self, policy: str, versus: str) -> Difference:
        return {(pair.policy, pair.versus): pair for pair in self.differences}[policy, versus]

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON values: what `relay-env compare --json` prints."""
        plain = ["optimum", "optimum_error", "ceiling", "seed", "replicas", "frames", "warm_up"]
        return {
            "protocol": self.network.protocol.name,
            "scenario": self.network.scenario.to_dict(),
            **{name: getattr(self, name) for name in plain},
            "results": [dataclasses.asdict(result) for result in self.results],
            "differences": [dataclasses.asdict(pair) for pair in self.differences],
            "seed_spread": self.seed_spread,
            "notes": self.notes,
        }


def compare(
    env: Any,
    policies: Sequence[Any] | Mapping[str, Any] | None = None,
    *,
    seed: int = 0,
    frames: int | None = None,
    regret: bool = True,
    progress: Callable[[str], None] = lambda policy: None,
) -> Comparison:
    """Play each policy on the same fresh channels of an environment or a `Network`.

    A policy is an object with `predict`, a function of one observation, or any name that
    `relay-env compare --policies` takes. A mapping gives the rows' names. With no `frames`,
    replicas are added until every interval is within ±0.2%, or up to 33 million frames.
    `regret=False` skips the optimum, and so the shares of it too.
    """
    network = network_of(env)
    seed = checks.whole_number("seed", seed, 0, MAX_SEED)
    frames = None if frames is None else checks.whole_number("frames", frames, 1, 10**12)
    entrants = enter(network, default_baselines(network) if policies is None else policies)
    exact = regret and network.scenario.independent_frames
    optimum = solve_optimum(network) if exact else None
    plan = independent_plan(network) if exact else None
    ceiling = tune_lambdas(network).ceiling
    layout = Layout.for_network(network, ceiling, frames)

    tallies: dict[str, Tally] = {}
    done, wanted = 0, 1
    while done < wanted:
        groups = range(done * GROUPS_PER_ROUND, wanted * GROUPS_PER_ROUND)
        for entrant in entrants:
            progress(entrant.name)
            try:  # regret has so little noise that the first round is enough
                part = evaluate(
                    network, entrant.policy, layout, seed, groups, None if done else plan
                )
            except InputError as error:
                raise InputError(f"Policy {entrant.name}: {error}") from error
            tallies[entrant.name] = Tally.joined([tallies[entrant.name], part]) if done else part
        done = wanted
        excess = max(_excess_width(tally) for tally in tallies.values())
        if frames is None and excess > 1:
            wanted = min(int(1.1 * done * excess**2) + 1, _MOST_ROUNDS)

    objectives = {
        name: _objective(network, t.totals) / layout.frames for name, t in tallies.items()
    }
    replicas = done * GROUPS_PER_ROUND * layout.replicas
    notes = [note for entrant in entrants for note in entrant.notes]
    notes += [UNKNOWN_OPTIMUM] * (not network.scenario.independent_frames)
    notes += [_TRACE_INTERVALS] * bool(network.scenario.trace)
    if growing := [name for name, tally in tallies.items() if _is_growing(tally)]:
        notes.append(_UNSETTLED.format(", ".join(growing)))
    return Comparison(
        network=network,
        results=[
            _result(network, name, tally, layout, optimum.rate if optimum else None)
            for name, tally in tallies.items()
        ],
        differences=[
            Difference(first, second, *estimate(objectives[first] - objectives[second]))
            for first, second in itertools.permutations(objectives, 2)
        ],
        optimum=optimum.rate if optimum else None,
        optimum_error=optimum.error if optimum else None,
        ceiling=ceiling,
        seed=seed,
        replicas=replicas,
        frames=replicas * layout.frames,
        warm_up=layout.warm_up,
        notes=list(dict.fromkeys(notes)),
        _entrants=entrants,
        _levels={name: tally.levels for name, tally in tallies.items()},
    )


def estimate(replicas: Floats) -> tuple[float, Interval]:
    mean, margin = float(np.mean(replicas)), half_width(replicas)
    return mean, (mean - margin, mean + margin)


def _objective(network: Network, totals: Floats) -> Floats:
    return totals[:, UL] + totals[:, DL] - network.scenario.delay_penalty * totals[:, QUEUED]


def _excess_width(tally: Tally) -> float:
    bits = tally.totals[:, UL] + tally.totals[:, DL]
    return half_width(bits) / (PRECISION * bits.mean()) if bits.any() else 0.0


def _is_growing(tally: Tally) -> bool:
    """Whether queues surely took in over a quarter of the bits that the precision allows."""
    bits = (tally.totals[:, UL] + tally.totals[:, DL]).mean()
    growth = tally.totals[:, GROWTH]
    return bool(growth.mean() - half_width(growth) > PRECISION / 4 * bits)


def _result(
    network: Network, name: str, tally: Tally, layout: Layout, optimum: float | None
) -> Result:
    rates = tally.totals / layout.frames
    means = rates.mean(axis=0).tolist()
    sum_rate, ci95 = estimate(rates[:, UL] + rates[:, DL])
    objective, objective_ci95 = estimate(_objective(network, rates))
    judged = rates[: GROUPS_PER_ROUND * layout.replicas, REGRET]
    # Queues that outgrow the solver's grid, or have not settled on it, leave regret off the gap.
    unsettled = _is_growing(tally) and not any(priced_buffers(network))
    regret, regret_ci95 = (None, None) if optimum is None or unsettled else estimate(judged)
    shares = tally.modes / (len(rates) * layout.frames)
    return Result(
        policy=name,
        sum_rate=sum_rate,
        ci95=ci95,
        share_of_optimum=objective / optimum if optimum and optimum > 0 else None,
        objective=objective,
        objective_ci95=objective_ci95,
        regret=regret,
        regret_ci95=regret_ci95,
        ul_rate=means[UL],
        dl_rate=means[DL],
        mean_queue=means[QUEUED],
        delay=means[QUEUED] / sum_rate if sum_rate else None,
        relayed_delay=means[QUEUED] / means[RELAYED] if means[RELAYED] else None,
        shares=dict(zip(network.protocol.modes, shares.tolist(), strict=True)),
    )
