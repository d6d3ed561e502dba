"""Fit one subproblem's value function by relative value iteration on sampled transitions.

Write q for the buffer levels, |q| for their sum, s for the gains that the policy sees, s′ for the
next ones, and g for the mean reward. With CSI on time, W is the value of the levels after a choice:

    g + W(q, s) = −penalty·|q| + E[ max over choices ( delivered + W(next q, s′) ) | s ].

With late CSI the policy chooses before it knows the gains, so each choice has its own value:

    g + Q(q, s, choice) = −penalty·|q| + E[ delivered + max over choices Q(next q, s′, ·) | s ].

Each round regresses the right-hand side, at every grid point, on the features of s. A term that
depends on s alone changes no choice, so it is dropped, and its noise with it. The iteration stops
after a fixed number of rounds. The upper bound then shows how good the fit is.
"""

import dataclasses
import functools
import math

import numpy as np

from relay_baselines.memory.features import Basis, Described, describe_all, make_basis
from relay_baselines.memory.transitions import Transitions
from relay_baselines.optimum.backups import best_values, mean_choice_values
from relay_baselines.optimum.value_function import independent_values
from relay_baselines.prices.lambdas import tune_lambdas
from relay_baselines.sampling.grid import Grid
from relay_baselines.sampling.offers import Offers, offers_of
from relay_baselines.sampling.threads import thread_map
from relay_env import Network
from relay_env.numerics import Bools, Floats, Ints, Purpose, Singles, generator

_POINTS = {0: 1, 1: 33, 2: 17}  # along each buffer, by the number of buffers that have a grid
_FEATURES = 192
_SAMPLES_PER_FEATURE = 24  # at least, so that a short trace is not overfitted
# Pairs of a share of the sample and a number of rounds. Cheap rounds on a small share find the
# function's shape, and the last rounds use the whole sample to remove the noise.
_ROUNDS = ((1 / 8, 28), (1 / 2, 5), (1, 3))
_RIDGE = 1e-4  # the ridge regression's penalty, per sample
_RANK = {False: 16, True: 32}  # principal components that are kept, by whether CSI is late
_LONGEST_WAIT = 100  # turns; a generous guess at how long a queued bit pays the delay penalty
_CHUNK = 512  # samples; fixed, so that results do not depend on the number of cores


@dataclasses.dataclass(frozen=True)
class Stage:
    """A subproblem as the planner sees it: its grid, and the buffers that have a price instead."""

    network: Network
    number: int
    grid: Grid
    priced: Bools  # (buffers,)
    prices: Floats  # (buffers,)

    @property
    def is_late(self) -> bool:
        """Whether the CSI is delayed."""
        return self.network.scenario.csi_delay > 0

    @functools.cached_property
    def queued(self) -> Singles:
        """The sum of the levels at each grid point."""
        return self.grid.points.sum(axis=1).astype(np.float32)

    def refined(self) -> "Stage":
        """The same subproblem on a grid of half the spacing."""
        return dataclasses.replace(self, grid=self.grid.halved())

    def costs(self) -> Singles:
        """The delay penalty at each grid point, which is paid until the subproblem's next turn."""
        protocol = self.network.flows
        return protocol.delay_penalty * protocol.turns * self.queued

    def clipped(self, values: Singles) -> Singles:
        """Values (frames, points) relative to empty buffers, cut to what the bits can be worth.

        A fit can be far out at rare gains, and iterating on that would diverge.
        """
        relative, most = values - values[:, :1], self.queued
        return np.clip(relative, -most - _LONGEST_WAIT * self.costs(), most, out=relative)

    def at_prices(self, offers: Offers) -> Offers:
        return offers.at_prices(self.priced, self.prices)

    def offers(self, gains: Floats, choices: Ints) -> Offers:
        """The offers of these choices, with the priced buffers left out."""
        return self.at_prices(offers_of(self.network.flows, gains, self.number, choices))


@dataclasses.dataclass(frozen=True)
class Fit:
    """A fitted value function: values(s) = features(s) · mixing · components."""

    stage: Stage
    basis: Basis
    mixing: Singles  # (features, rank)
    components: Singles  # (rank, 1 or the kept choices, points)

    def describe(self, seen: Floats) -> Described:
        return describe_all(self.stage.network.flows, self.basis, self.stage.number, seen)

    def values(self, features: Singles) -> Singles:
        """The values (frames, 1 or the kept choices, points) for features (frames, features)."""
        values = (features @ self.mixing) @ self.components.reshape(len(self.components), -1)
        return values.reshape(len(features), *self.components.shape[1:])

    def refined(self) -> "Fit":
        """The same function, on a grid of half the spacing."""
        stage = self.stage.refined()
        components = self.stage.grid.interpolate(self.components.T, stage.grid.points).T
        return Fit(stage, self.basis, self.mixing, components.astype("f", order="C"))


def stages(network: Network) -> list[tuple[Stage, Floats]]:
    """Each subproblem, with its values for independent frames as a first guess."""
    independent, protocol, found = independent_values(network), network.flows, []
    ceiling_prices = tune_lambdas(network).ceiling_prices.reshape(protocol.queue_shape)
    for number, part in enumerate(independent.subproblems):
        used, fine = protocol.buffers_of(number % protocol.slots), part.solution.grid
        # A buffer too long for any grid is relaxed to an infinite one, which can only do better.
        cut_short = fine.sizes < protocol.buffer_sizes * (1 - 1e-9)
        priced = used & cut_short & (protocol.delay_penalty == 0)
        turn, infinite = number // protocol.slots, independent.rule.priced
        prices = np.where(infinite, part.prices, ceiling_prices[turn]) * priced
        has_grid = (fine.counts > 1) & ~priced
        grid = fine.resampled(np.where(has_grid, _POINTS[has_grid.sum()], 1))
        found.append((Stage(network, number, grid, priced, prices), part.solution.values_on(grid)))
    return found


def fit_values(stage: Stage, guess: Floats, sample: Transitions, has_memory: bool) -> Fit:
    """Iterate from `guess`. Without memory in the channel, the only feature is a constant."""
    protocol, rng = stage.network.flows, generator(Purpose.PLANNING, 1, stage.number)
    count = min(_FEATURES, len(sample.seen) // _SAMPLES_PER_FEATURE + 1) if has_memory else 1
    basis = make_basis(stage.network, stage.number, sample, count, rng)
    now, later = (describe_all(protocol, basis, stage.number, s) for s in sample[::2])
    offers = stage.at_prices(later.offers)
    if stage.is_late:
        offers = stage.offers(sample.true, now.choices)
    mixing = np.eye(count, 1, dtype=np.float32)  # on the constant feature
    fit = Fit(stage, basis, mixing, guess[None, None].astype(np.float32))
    for share, rounds in _ROUNDS:
        used = max(round(share * len(sample.seen)), _SAMPLES_PER_FEATURE * count)
        regression = _Regression(now.features[:used])
        for _ in range(rounds):
            fit = _improved(fit, regression, later.features[:used], offers.of_frames(slice(used)))
    return fit


class _Regression:
    """Least squares on fixed features, made orthonormal once for all rounds."""

    def __init__(self, features: Singles) -> None:
        wide = features.astype(np.float64)
        ridge = _RIDGE * len(wide) * np.diag(np.arange(wide.shape[1]) > 0)
        self.to_features = np.linalg.inv(np.linalg.cholesky(wide.T @ wide + ridge).T)
        self.orthonormal = (wide @ self.to_features).astype(np.float32)


def _improved(fit: Fit, regression: _Regression, next_features: Singles, offers: Offers) -> Fit:
    """One round of value iteration: back the fit up on each sample, and regress the results."""
    stage, costs = fit.stage, fit.stage.costs()

    def moments(first: int) -> Singles:
        chunk = slice(first, first + _CHUNK)
        ahead = stage.clipped(fit.values(next_features[chunk]).max(axis=1))
        if stage.is_late:
            targets = mean_choice_values(offers.of_frames(chunk), stage.grid, ahead, 1)
        else:
            targets = best_values(offers.of_frames(chunk), stage.grid, ahead)
        return regression.orthonormal[chunk].T @ targets.reshape(len(targets), -1)

    parts = thread_map(moments, range(0, len(offers.rates), _CHUNK))
    weights = np.sum(parts, axis=0, dtype=np.float64).reshape(len(parts[0]), -1, len(costs))
    weights -= regression.orthonormal.sum(axis=0)[:, None, None] * costs
    weights -= weights.mean(axis=(1, 2), keepdims=True)
    table = weights.reshape(len(weights), -1)
    # The values are smooth in the levels, so a few principal components describe them well.
    directions = np.linalg.eigh(table @ table.T)[1][:, -_RANK[stage.is_late] :]
    size = math.sqrt(len(offers.rates))
    components = (directions.T @ table / size).reshape(-1, *weights.shape[1:])
    mixing = regression.to_features @ directions * size
    return Fit(stage, fit.basis, mixing.astype(np.float32), components.astype(np.float32))
