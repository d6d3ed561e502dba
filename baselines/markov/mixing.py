"""The best mixture of policies whose long-run means keep some limits, by column generation.

A *column* is one policy's long-run means: its reward, and then each quantity that is limited from
above. A small linear program mixes the columns found so far. Its dual values are the limits'
multipliers, and the best policy at those is the next column. So any solver that can maximise a
weighted sum of the means also solves the problem with limits.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from relay_baselines.sampling.progress import report
from relay_env.numerics import Floats

_COLUMNS_PER_LIMIT = 60  # at most
_KEPT = 1e-9  # of a limit's unit: the most by which it may be exceeded
# Each new column is priced this share of the way back to the best multipliers so far. That saves
# most of the wild swings of the first ones.
_SMOOTHING = 0.5
_HIGHS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class Column(NamedTuple):
    means: Floats  # (1 + limits,)
    policy: Any
    least_share: float = 0.0  # of any mixture


class Mixture(NamedTuple):
    reward: float  # its mean
    gap: float  # No policy that keeps the limits earns more than this much above it.
    multipliers: Floats  # (limits,): what one unit more of each bound would be worth
    columns: list[Column]
    shares: Floats  # (columns,): each is above 0, and they add up to 1

    @property
    def means(self) -> Floats:
        return self.shares @ np.array([column.means for column in self.columns])


class Unkeepable(Exception):
    """No policy keeps the limits. `nearest` has the limited means of one that comes nearest."""

    def __init__(self, nearest: Floats) -> None:
        self.nearest = nearest


class Mixer:
    """Finds mixtures for any bounds, and keeps its columns from one call to the next.

    Args:
        respond: From weights (1 + limits,), the column with the greatest weighted sum of means.
        units: A typical size of the reward and of each limited quantity.
        tolerance: The gap at which to stop, as a share of the reward or of its unit.
    """

    def __init__(
        self, respond: Callable[[Floats], Column], units: Floats, tolerance: float
    ) -> None:
        self._respond, self._units, self._tolerance = respond, units, tolerance
        self.columns = [respond(np.eye(len(units))[0])]
        self._unlimited = float(self.columns[0].means[0])

    def best(self, bounds: Floats) -> Mixture:
        """The best mixture whose limited means are at most `bounds`.

        Raises:
            Unkeepable: If there is none.
        """
        if not len(bounds):
            return Mixture(self._unlimited, 0.0, bounds, self.columns[:1], np.ones(1))
        bounds = bounds + self._least_excess(bounds) * self._units[1:]
        centre, ceiling, smoothing = np.zeros(len(bounds)), self._unlimited, _SMOOTHING
        for _ in range(_COLUMNS_PER_LIMIT * (len(bounds) + 1)):
            shares, reward, multipliers = self._mixed(bounds, False)
            if ceiling - reward <= self._tolerance * max(abs(reward), self._units[0] / 100):
                break
            report(f"keeping the limits, policy {len(self.columns)}, gap {ceiling - reward:.2g}")
            tried = smoothing * centre + (1 - smoothing) * multipliers
            means = self._add(np.r_[1, -tried])
            if (dual := means[0] + tried @ (bounds - means[1:])) < ceiling:
                centre, ceiling = tried, dual
            # If the column does not help at the program's own multipliers, those are tried next.
            helps = (
                means[0] + multipliers @ (bounds - means[1:]) > reward + (ceiling - reward) / 100
            )
            if not (helps or smoothing):
                break
            smoothing = _SMOOTHING if helps else 0.0
        used = np.flatnonzero(shares > 1e-12)
        columns = [self.columns[place] for place in used]
        gap = max(ceiling - reward, 0.0)
        return Mixture(reward, gap, multipliers, columns, shares[used] / shares[used].sum())

    def _add(self, weights: Floats) -> Floats:
        self.columns.append(self._respond(weights))
        return self.columns[-1].means

    def _least_excess(self, bounds: Floats) -> float:
        """Add columns until some mixture keeps the limits, and return what rounding has left."""
        for _ in range(_COLUMNS_PER_LIMIT * (len(bounds) + 1)):
            shares, shortfall, multipliers = self._mixed(bounds, True)
            excess = -shortfall / self._units[0]
            if excess <= _KEPT:
                return max(excess, 0.0)
            nearest = shares @ np.array([column.means[1:] for column in self.columns])
            least = multipliers @ (self._add(np.r_[0, -multipliers])[1:] - bounds) / self._units[0]
            if least > max(_KEPT, excess * 0.999):
                break
        raise Unkeepable(nearest)

    def _mixed(self, bounds: Floats, to_keep_them: bool) -> tuple[Floats, float, Floats]:
        """The linear program's shares, objective and multipliers.

        With `to_keep_them`, its objective is minus the largest excess over a bound, in units.
        """
        means = np.array([column.means for column in self.columns]) / self._units
        found = optimize.linprog(
            np.r_[-means[:, 0] * (not to_keep_them), 1],
            np.c_[means[:, 1:].T, -np.ones(len(bounds))],
            bounds / self._units[1:],
            np.r_[np.ones(len(means)), 0][None],
            [1],
            [
                *((each.least_share, None) for each in self.columns),
                (0, None if to_keep_them else 0),
            ],
            method="highs-ds",
            options=_HIGHS,
        )
        if not found.success:  # The limits can be kept, but only just: within HiGHS's rounding.
            return self._mixed(bounds + 10 * _KEPT * self._units[1:], to_keep_them)
        multipliers = np.maximum(-found.ineqlin.marginals, 0) * self._units[0] / self._units[1:]
        return found.x[:-1], -found.fun * self._units[0], multipliers
