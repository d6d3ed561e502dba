"""A weighted sample of a model's events. It is exact where they have few outcomes."""

import math
from typing import Any, NamedTuple

import numpy as np

from relay_baselines.sampling.draws import power_of_two, sobol_points
from relay_baselines.sampling.weighted import towards_edges
from relay_baselines.state.space import TooLarge
from relay_env.models import Amount, StateProtocol, outcomes_of
from relay_env.numerics import Floats, Purpose, generator

_MOST_OUTCOMES = 2**12  # of one law that is listed exactly
_LONGEST_TAIL = 2**20  # values of a count that is sampled
_FEWEST_SAMPLED = 16  # samples for one event, and its square and cube for two and for more
_TAIL, _RAREST = 1e-2, 1e-10  # Bands in a tail, of the first chance, reach this share of it.


class EventSample(NamedTuple):
    values: Floats  # (outcomes, events)
    chances: Floats  # (outcomes,), which add up to 1
    is_exact: bool
    unseen: float = 0.0  # the chance of a combination of several events that it may well miss

    def follow(
        self, protocol: StateProtocol, after: Floats, amount: int = Amount.REWARD
    ) -> tuple[Floats, Floats]:
        """From afterstates (rows, state): next states (outcomes, rows, state), and the penalties.

        The penalties (rows,) are means over the outcomes, and are negative rewards. Another
        `amount`, such as the dropped bits, may be asked for in their place.
        """
        states = np.tile(after, (len(self.chances), 1))
        amounts = np.zeros((Amount.MEASURES, len(states)))
        events = protocol.checked.events.by_name(self.values.repeat(len(after), axis=0))
        protocol.runner.end_frame(states, events, amounts)
        shape = len(self.chances), len(after)
        rewards = self.chances @ amounts[amount].reshape(shape)
        return states.reshape(*shape, after.shape[1]), rewards


def event_sample(
    protocol: StateProtocol, most_exact: int, most: int, batch: int = 0, tail: float = 1e-13
) -> EventSample:
    """Every combination of outcomes if those are at most `most_exact`, or else `most` samples.

    A sample still has every combination of the events with the fewest outcomes, and it favours the
    tails of the others. Each `batch` is independent. A count's tails are cut at the chance `tail`.

    Raises:
        TooLarge: If a count has too long a tail.
    """
    laws = protocol.checked.events.laws
    each = {name: outcomes_of(law, tail, _MOST_OUTCOMES) for name, law in laws.items()}
    listed = {name: own for name, own in each.items() if own is not None}
    if len(listed) == len(laws) and _count(listed) <= most_exact:
        return _combined(list(laws), [({n: own[0]}, own[1]) for n, own in listed.items()], True)
    while listed and _count(listed) * _FEWEST_SAMPLED ** min(len(laws) - len(listed), 3) > most:
        del listed[max(listed, key=lambda name: len(listed[name][1]))]
    sampled, rng = [n for n in laws if n not in listed], generator(Purpose.SOLVING, batch, 1)
    count = most // _count(listed)
    points, chances = (
        _strata(count, rng) if len(sampled) == 1 else _tilted(len(sampled), count, rng)
    )
    values = {
        n: _quantiles(n, laws[n], own, tail) for n, own in zip(sampled, points.T, strict=True)
    }
    parts = [({name: own[0]}, own[1]) for name, own in listed.items()]
    sample = _combined(list(laws), [*parts, (values, chances)], False)
    return sample._replace(unseen=float(chances.max())) if len(sampled) > 1 else sample


def _count(listed: dict[str, tuple[Floats, Floats]]) -> int:
    return math.prod(len(chances) for _, chances in listed.values())


def _strata(count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """One point (count, 1) from each of `count` bands of [0, 1], and the bands' chances.

    The bands narrow towards the ends. They are shifted at random too. Otherwise a threshold would
    split every sample alike, and the samples would agree more closely than with the truth.
    """
    in_a_tail = count // 16
    middle = count - 2 * in_a_tail - 1
    inner = np.sin((np.arange(middle) + rng.uniform(0.01, 0.99)) / middle * math.pi / 2) ** 2
    rare = _RAREST ** (1 - (np.arange(in_a_tail) + rng.uniform(0.01, 0.99)) / max(in_a_tail, 1))
    edges = np.sort(np.r_[0, inner, rare * _TAIL, 1 - rare * _TAIL, 1])
    chances = np.diff(edges)
    # Neighbours take mirrored places in their bands, so a smooth mean has almost no error.
    places = rng.uniform(1e-4, 1 - 1e-4, count)
    places[1::2] = 1 - places[: count // 2 * 2 : 2]
    return (edges[:-1] + places * chances)[:, None], chances


def _tilted(events: int, most: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Points (count, events), of which a quarter are drawn towards 0 and 1, and their chances."""
    points = sobol_points(events, count := power_of_two(most, 2, most), rng)
    weights = towards_edges(points, np.arange(count) < count // 4, np.full(count, 1 / 4))
    return points, weights / weights.sum()


def _quantiles(name: str, law: Any, shares: Floats, tail: float) -> Floats:
    """A count's are looked up, since SciPy's own search fails far out in some tails."""
    if not hasattr(law.dist, "pmf"):
        return law.ppf(shares.clip(1e-16, 1 - 1e-16))
    for most in (_MOST_OUTCOMES, _LONGEST_TAIL):
        if table := outcomes_of(law, tail, most):
            return table[0][np.searchsorted(table[1].cumsum()[:-1], shares)]
    raise TooLarge(f"the event {name} has over {_LONGEST_TAIL:,} likely values (cut its tail)")


def _combined(
    names: list[str], parts: list[tuple[dict[str, Floats], Floats]], is_exact: bool
) -> EventSample:
    """Every combination of independent parts. Each has some events' values, and their chances."""
    shape = [len(chances) for _, chances in parts]
    values, chances = np.empty((math.prod(shape), len(names))), np.ones(math.prod(shape))
    for (own, own_chances), rows in zip(parts, np.indices(shape), strict=True):
        chances *= own_chances[rows.ravel()]
        for name, column in own.items():
            values[:, names.index(name)] = column[rows.ravel()]
    return EventSample(values, chances, is_exact)
