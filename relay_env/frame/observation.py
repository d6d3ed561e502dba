"""The observation: gains, buffer levels and turn as well-scaled float32, and back."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from relay_env.channels.settings import WIDEST_DRAW
from relay_env.checks import InputError
from relay_env.frame.protocol import Protocol, read_levels, write_levels
from relay_env.numerics.arrays import Floats, Ints, Singles
from relay_env.numerics.jit import inlined, kernel
from relay_env.numerics.logarithm import log32
from relay_env.scenario.fields import Scenario

OBSERVATION_KEY = "observation"  # its key in the `Dict` observation of masks="dict"
HIGHEST_OVER_MEAN = 1e4  # the observation clips a gain at this multiple of the link's mean
_TILE = 64  # environments that one inner loop handles, so that the compiler can vectorise it
_ROUNDING = 4e-7  # the relative error of a few float32 operations
_BOUND_MARGIN = 1e-3  # widens the observation space's bounds by far more than that error
# A link's centre and spread are found from this many quantiles of the fading. Another number would
# change the observations of the released ids.
_QUANTILES = 1024
_SNR_RANGE = (1.0, 1e12)  # keeps log(1 + SNR) precise in float32

ObservationLike = ArrayLike | Mapping[str, ArrayLike]  # a mapping under masks="dict"


class Decoded(NamedTuple):
    """An observation in physical units. A batch adds a first axis to each field.

    Attributes:
        gains: Linear power gains of the 2M+1 links: U1–R … UM–R, U1–B … UM–B, R–B. They are
            `csi_delay` frames old.
        queues: Levels in bits per symbol, shaped like `env.unwrapped.queues`.
        turn: The user whom round robin serves, counted from 0. In other protocols it is 0.

    That of a system model also has `state`, with each buffer's level and each variable by name.
    """

    gains: Floats
    queues: Floats
    turn: Ints


class DecodedState(Decoded):
    """A system model's observation. Its `state` has each level and variable, by name."""

    state: dict[str, Any]


class Codec:
    """Turns gains and queues into observations, and back.

    A link's reading is its standardised capacity, (log(1 + weight·gain) − centre) / spread.
    The weight is the SNR of the link's stronger end. Centre and spread are those of Rayleigh
    fading at the link's mean gain before shadowing, whatever the channel model.
    """

    def __init__(self, protocol: Protocol, scenario: Scenario) -> None:
        self._protocol = protocol
        means = scenario.mean_gains
        mean_snr = np.clip(protocol.link_snrs * means, *_SNR_RANGE)
        exponential_quantiles = -np.log((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
        capacities = np.log1p(np.outer(mean_snr, exponential_quantiles))
        centre, spread = capacities.mean(axis=1), capacities.std(axis=1)
        highest = means * HIGHEST_OVER_MEAN * scenario.shadowing_factors(np.array(WIDEST_DRAW))
        if scenario.trace:
            highest = np.maximum(highest, scenario.trace.gains.max(axis=0))
        self._links, self._weight = len(means), mean_snr / means
        self._centre, self._spread = centre, spread
        # The constants are repeated for many environments, since only long loops vectorise.
        self._tile = _TILE if len(means) < _TILE else 1
        self._to_snr = np.tile([self._weight, highest], self._tile)
        self._to_reading = np.tile([centre, 1 / spread], self._tile).astype(np.float32)

        others = protocol.level_entries
        # Rounding can take a reading a little past its exact limit, so the bounds are wider.
        low = np.r_[np.floor(-centre / spread - _BOUND_MARGIN), np.zeros(others)]
        top = (np.log1p(self._weight * highest) - centre) / spread
        high = np.r_[np.ceil(top + _BOUND_MARGIN), np.ones(others)]
        widest = np.full(len(means) * scenario.show_means, WIDEST_DRAW)
        self._bounds = (
            np.r_[low, -widest].astype(np.float32),
            np.r_[high, widest].astype(np.float32),
        )
        self.size_without_means, self.size = len(low), len(low) + len(widest)
        self._own_draw = scenario.shadowing_draw or 0.0

    def space(self) -> gymnasium.Space:
        return gymnasium.spaces.Box(*self._bounds, dtype=np.float32)

    def link_readings(self, gains: Floats) -> Singles:
        """The observation's first entries, for gains (…, links)."""
        readings = np.empty(gains.shape, dtype=np.float32)
        if not self._links:
            return readings
        rows = -1, self._links * math.gcd(gains.size // self._links, self._tile)
        _read_links(gains.reshape(rows), self._to_snr, self._to_reading, readings.reshape(rows))
        return readings

    def encode(
        self, link_readings: Singles, queues: Floats, turn: int, shadowing: Floats | None = None
    ) -> Singles:
        """Observations from link readings (envs, links) and queues (envs, *queue_shape).

        `shadowing` (envs, links) is for `show_means`. The default is the scenario's own draw.
        """
        observations = np.empty((len(queues), self.size_without_means), dtype=np.float32)
        _encode(self._protocol, link_readings, queues, turn, observations)
        if self.size == self.size_without_means:
            return observations
        means = np.full(link_readings.shape, self._own_draw if shadowing is None else shadowing)
        return np.concatenate([observations, means], axis=1, dtype=np.float32)

    def decode(self, observations: Any) -> Decoded:
        """The gains, queues (envs, *queue_shape) and turns. One observation is a batch of one."""
        batch = np.ascontiguousarray(self.as_batch(observations)[:, : self.size_without_means])
        links = self._links
        capacities = batch[:, :links] * self._spread + self._centre
        capacities[capacities < _ROUNDING * self._centre] = 0  # so that a dead link reads as dead
        gains = np.ascontiguousarray(np.expm1(capacities) / self._weight)
        queues = np.zeros((len(batch), *self._protocol.queue_shape))
        turn = np.zeros(len(batch), dtype=np.int64)
        _decode_levels(self._protocol, batch, queues, turn)
        return Decoded(gains, queues, turn)

    def is_single(self, observation: Any) -> bool:
        """Whether this is one observation, and not a batch."""
        return np.ndim(_without_mask(observation)) == 1

    def as_batch(self, observations: Any) -> Singles:
        """One observation or several, checked, as an array (envs, size) without any mask."""
        if isinstance(observations, tuple) and isinstance(observations[-1], dict):
            raise InputError("Pass the observation alone: reset() returns (observation, info).")
        batch = np.asarray(_without_mask(observations), dtype=np.float32)
        if batch.ndim not in (1, 2) or batch.shape[-1] != self.size:
            raise InputError(
                f"observation has shape {batch.shape}: this network's have shape ({self.size},), "
                f"or (n, {self.size}) in a batch."
            )
        if not np.isfinite(batch).all():
            raise InputError("observation holds NaN or infinity, which no environment returns.")
        return np.ascontiguousarray(batch.reshape(-1, self.size))


def _without_mask(observation: Any) -> Any:
    if not isinstance(observation, Mapping):
        return observation
    if OBSERVATION_KEY not in observation:
        raise InputError(f"observation has the keys {list(observation)}, not {OBSERVATION_KEY!r}.")
    return observation[OBSERVATION_KEY]


@inlined
def write_observations(
    protocol: Protocol, link_readings: Singles, queues: Floats, turn: int, out: Singles
) -> None:
    """Fill `out` (envs, size) with the link readings, followed by the queues' readings."""
    envs, links = link_readings.shape
    for first in range(0, envs, _TILE):  # a long inner loop is faster than one over five links
        source, target = link_readings[first : first + _TILE], out[first : first + _TILE]
        for link in range(links):
            for env in range(len(source)):
                target[env, link] = source[env, link]
    write_levels(protocol, queues, turn, out)


_encode = kernel(write_observations)


@kernel
def _decode_levels(protocol: Protocol, batch: Singles, queues: Floats, turns: Ints) -> None:
    read_levels(protocol, batch, queues, turns)


@kernel
def _read_links(gains: Floats, to_snr: Floats, to_reading: Singles, out: Singles) -> None:
    for row in range(len(gains)):
        for i in range(gains.shape[1]):
            out[row, i] = 1 + to_snr[0, i] * min(gains[row, i], to_snr[1, i])
        for i in range(gains.shape[1]):
            out[row, i] = (log32(out[row, i]) - to_reading[0, i]) * to_reading[1, i]
