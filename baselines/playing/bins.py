"""The bins in which the distribution of each buffer's level and each variable is counted."""

import math
from typing import Any, NamedTuple

import numpy as np

from relay_baselines.playing.totals import LEVEL_BINS
from relay_env import Network
from relay_env.frame import HALF_LEVEL, FlowProtocol
from relay_env.models import StateProtocol
from relay_env.numerics import Floats

__all__ = ["bins_of"]

_MOST_VALUES = 512  # A quantity with more is counted in `LEVEL_BINS` bins.
_ROUNDING = 1e-9  # relative


class Bins(NamedTuple):
    """Bins between `edges`, the last of which may be infinite.

    If the quantity should take only certain values, `values` has the one that each bin stands for.
    """

    edges: Floats  # (bins + 1,)
    values: Floats | None = None  # (bins,)

    def counts(self, samples: Floats, weights: Floats) -> Floats:
        """The weight in each bin, and then that of the samples which are none of the `values`."""
        places = np.searchsorted(self.edges[1:-1], samples, "right")
        counts = np.bincount(places, weights, len(self.edges)).astype(float)
        if self.values is not None:
            misses = np.abs(self.values[places] - samples) > _ROUNDING * np.abs(samples)
            counts[-1] = weights @ misses
        return counts

    def distribution(self, counts: Floats) -> dict[str, Any]:
        """The shares as JSON values, beside `values` or else `edges`. None stands for infinity."""
        inside, missed = np.split(counts[: len(self.edges)], [len(self.edges) - 1])
        shares = inside / inside.sum()
        if self.values is None or missed.any():
            edges = [None if edge == math.inf else edge for edge in self.edges.tolist()]
            return {"edges": edges, "shares": shares.tolist()}
        values, places = np.unique(self.values, return_inverse=True)
        end = np.flatnonzero(shares)[-1] + 1 if self.edges[-1] == math.inf else None
        return {
            "values": values[:end].tolist(),
            "shares": np.bincount(places, shares)[:end].tolist(),
        }


def bins_of(network: Network) -> list[Bins]:
    """The bins of each row of `Totals.levels`."""
    protocol = network.protocol
    if isinstance(protocol, StateProtocol):
        return [_of_state(protocol, place) for place in range(len(protocol.ranges))]
    step = protocol.level_step if isinstance(protocol, FlowProtocol) else None
    return [_of_buffer(size, step) for size in protocol.buffer_sizes]


def _even(low: float, high: float) -> Bins:
    """Bins that are equally wide in the observation."""
    shares = np.linspace(0, 1, LEVEL_BINS + 1)
    if high == math.inf:
        return Bins(np.r_[HALF_LEVEL * shares[:-1] / (1 - shares[:-1]), math.inf])
    return Bins(low + shares * (high - low))


def _of_buffer(size: float, step: float | None) -> Bins:
    """The compiled loop's bins. At fixed rates, a short buffer's levels lie two or more apart."""
    bins = _even(0, size)
    if not step or not 0 < size <= (LEVEL_BINS // 2) * step:
        return bins
    # Rounding may put a level that lies on an edge in either bin, so each takes the nearest level.
    middles = (bins.edges[:-1] + bins.edges[1:]) / 2
    return bins._replace(values=step * np.rint(middles / step))


def _of_state(protocol: StateProtocol, place: int) -> Bins:
    low, high = protocol.ranges[place, :2]
    values = protocol.values[protocol.firsts[place] : protocol.firsts[place + 1]]
    if not len(values) and (step := protocol.checked.step_of(place)):
        count = (
            _MOST_VALUES if high == math.inf else math.floor((high - low) / step + _ROUNDING) + 1
        )
        values = low + step * np.arange(min(count, _MOST_VALUES + 1))
    if not 0 < len(values) <= _MOST_VALUES:
        return _even(low, high)
    return Bins(np.r_[low, (values[:-1] + values[1:]) / 2, high], values)
