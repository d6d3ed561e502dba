"""Luck and events. Like the gains, they never depend on actions, so they are drawn ahead."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from relay_env.channels.stream import Stream
from relay_env.models.calling import Named
from relay_env.numerics.arrays import Floats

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
        # A count is given to the model as an integer, so that it can index a table.
        self._kinds = [int if _is_whole(law) else float for law in laws.values()]

    def by_name(self, values: Floats) -> Mapping[str, Any]:
        """The `events` argument of `between_frames`, from values (frames, events)."""
        rows = [values[:, place].astype(kind) for place, kind in enumerate(self._kinds)]
        return Named("event", self.laws, rows)

    def draw(self, rng: np.random.Generator, out: Floats) -> None:
        """Fill `out` (…, events) with fresh values."""
        for place, law in enumerate(self.laws.values()):
            if hasattr(law.dist, "xk"):  # SciPy would cut such a law's values to whole numbers
                chances = law.dist.pk / law.dist.pk.sum()
                out[..., place] = rng.choice(listed_values(law), out.shape[:-1], p=chances)
            else:
                out[..., place] = law.rvs(size=out.shape[:-1], random_state=rng)


def listed_values(law: Any) -> Floats:
    """The values of a law that was made by `rv_discrete(values=…)`, moved by any `loc`."""
    return law.dist.xk - law.dist.xk[0] + law.support()[0]


def _is_whole(law: Any) -> bool:
    values = listed_values(law) if hasattr(law.dist, "xk") else law.ppf(0.5)
    return hasattr(law.dist, "pmf") and not np.any(np.mod(values, 1))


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
        self._events.draw(self._rng, draws[..., links + 1 :])
        return draws, shown
