"""A weighted sample of a model's events. It is exact where they have few outcomes."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from relay_baselines.sampling.draws import power_of_two, sobol_points
from relay_env.models import Amount, StateProtocol, outcomes_of
from relay_env.numerics import Floats, Purpose, generator

_MOST_OUTCOMES = 2**12  # of one law that is listed exactly


class EventSample(NamedTuple):
    values: Floats  # (outcomes, events)
    chances: Floats  # (outcomes,), which add up to 1
    is_exact: bool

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

    Each `batch` of samples is independent. A count's tails are cut at the chance `tail`.
    """
    laws = list(protocol.checked.events.laws.values())
    listed = [outcomes_of(law, tail, _MOST_OUTCOMES) for law in laws]
    exact = [each for each in listed if each is not None]
    count = math.prod(len(chances) for _, chances in exact)
    if len(exact) == len(laws) and count <= most_exact:
        return _combined(exact, True)
    rng = generator(Purpose.SOLVING, batch, 1)
    if len(exact) == len(laws) - 1 and count * 16 <= most:
        pairs = zip(listed, laws, strict=True)
        return _combined([own or _strata(law, most // count, rng) for own, law in pairs], False)
    points = sobol_points(len(laws), power_of_two(most, 2, most), rng)
    values = np.column_stack([law.ppf(own) for law, own in zip(laws, points.T, strict=True)])
    return EventSample(values, np.full(len(values), 1 / len(values)), False)


def _strata(law: Any, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """One value from each of `count` bands of a law. The bands narrow towards its tails.

    The bands are shifted at random too. Otherwise a threshold would split every sample in the same
    way, and the samples would agree with one another more closely than with the truth.
    """
    inner = (np.arange(count - 1) + rng.uniform(0.01, 0.99)) / (count - 1)
    edges = np.r_[0, np.sin(inner * math.pi / 2) ** 2, 1]
    chances = np.diff(edges)
    # Neighbours take mirrored places in their bands, so a smooth mean has almost no error.
    places = rng.uniform(1e-4, 1 - 1e-4, count)
    places[1::2] = 1 - places[: count // 2 * 2 : 2]
    return law.ppf((edges[:-1] + places * chances).clip(max=1 - 1e-16)), chances


def _combined(each: list[tuple[Floats, Floats]], is_exact: bool) -> EventSample:
    values = list(itertools.product(*(own for own, _ in each)))
    chances = [math.prod(own) for own in itertools.product(*(own for _, own in each))]
    table = np.array(values, dtype=float).reshape(len(values), len(each))
    return EventSample(table, np.array(chances, dtype=float), is_exact)
