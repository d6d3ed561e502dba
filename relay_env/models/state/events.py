"""Luck and events. Like the gains, they never depend on actions, so they are drawn ahead."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from relay_env.channels.stream import Stream
from relay_env.models.calling import Named
from relay_env.numerics.arrays import Floats
from relay_env.numerics.jit import kernel

_NEVER, _MOST_TABULATED = 1e-15, 256  # a chance that is left out of a law's table, and its length
_QUANTILES = 64  # of each law, which stand for it while a model is tried


class Events:
    """A model's events.

    Attributes:
        laws: Each event's frozen SciPy distribution, by name.
        quantiles: (count, events): a few typical values of each.
    """

    def __init__(self, laws: Mapping[str, Any]) -> None:
        self.laws, shares = dict(laws), (np.arange(_QUANTILES) + 0.5) / _QUANTILES
        self.quantiles = np.reshape([law.ppf(shares) for law in laws.values()], (-1, _QUANTILES)).T
        self._tables = [outcomes_of(law, _NEVER, _MOST_TABULATED) for law in laws.values()]
        # A count is given to the model as an integer, so that it can index a table.
        self._kinds = [
            int if hasattr(law.dist, "pmf") and not np.mod((table or [own])[0], 1).any() else float
            for law, table, own in zip(laws.values(), self._tables, self.quantiles.T, strict=True)
        ]

    def by_name(self, values: Floats) -> Mapping[str, Any]:
        """The `events` argument of `between_frames`, from values (frames, events)."""
        return Named("event", self.laws, map(np.ndarray.astype, values.T, self._kinds))

    def draw(self, rng: np.random.Generator, out: Floats) -> None:
        """Fill `out` (count, events) with fresh values."""
        for place, (law, table) in enumerate(zip(self.laws.values(), self._tables, strict=True)):
            if table is None:
                out[..., place] = law.rvs(size=len(out), random_state=rng)
            else:  # This is several times as quick.
                _look_up(rng.random(len(out)), table[0], table[1].cumsum(), out[:, place])


def outcomes_of(law: Any, tail: float, most: int) -> tuple[Floats, Floats] | None:
    """A discrete law's values and chances, less tails of chance `tail`. None if they are many.

    A law from `rv_discrete(values=…)` is always listed, since SciPy's `rvs` cuts its values to
    whole numbers.
    """
    if hasattr(law.dist, "xk"):
        values, chances = law.dist.xk - law.dist.xk[0] + law.support()[0], law.dist.pk
    elif hasattr(law.dist, "pmf") and law.sf(law.ppf(tail) + most) <= tail:
        values = law.ppf(tail) + np.arange(most + 1)
        values = values[: np.argmax(law.sf(values) <= tail) + 1]
        chances = law.pmf(values)
    else:
        return None
    return values[chances > 0].astype(float), chances[chances > 0] / chances.sum()


@kernel
def _look_up(uniforms: Floats, values: Floats, totals: Floats, out: Floats) -> None:
    """Turn each uniform number into the first of `values` whose cumulative chance is above it."""
    for draw in range(len(uniforms)):
        first, count = 0, len(values)
        while count > 1:  # a binary search with no branch, which would be hard to predict
            half = count // 2
            first += half * (totals[first + half - 1] <= uniforms[draw])
            count -= half
        out[draw] = values[first]


class WithEvents:
    """A stream of gains. In each frame's draws they are followed by its luck and its events."""

    def __init__(self, gains: Stream, events: Events, seeder: np.random.Generator) -> None:
        self._gains, self._events = gains, events
        self._rng = np.random.default_rng(seeder.integers(2**63, size=2))

    def next_block(self) -> tuple[Floats, Floats]:
        gains, shown = self._gains.next_block()
        frames, envs, links = gains.shape
        draws = np.empty((frames, envs, links + 1 + len(self._events.laws)))
        for link in range(links):  # A long inner loop is faster than one over the links.
            draws[..., link] = gains[..., link]
        draws[..., links] = self._rng.random((frames, envs))
        self._events.draw(self._rng, draws.reshape(frames * envs, -1)[:, links + 1 :])
        return draws, shown
