"""Rayleigh and Rician block fading, independent or Gauss–Markov from frame to frame."""

import math
from typing import Any

import numpy as np

from relay_env import checks
from relay_env.channels.settings import ChannelSettings
from relay_env.numerics.arrays import Floats, Singles
from relay_env.numerics.jit import inlined, kernel
from relay_env.numerics.logarithm import log32

SPEED_OF_LIGHT = 299_792_458.0  # m/s
_HALF, _UNIT, _BELOW_ONE = np.float32(0.5), np.float32(2**-31), np.float32(1 - 2**-24)


class Fading:
    """h = √(K/(K+1)) + √(1/(K+1))·s, where the scatter s ← ρ·s + √(1−ρ²)·w has unit power."""

    def __init__(self, correlation: float, rician_k: float | tuple[float, ...]) -> None:
        self._correlation, self._rician_k = correlation, rician_k

    def draw(
        self, rng: np.random.Generator, mean_gains: Floats, shape: tuple[int, int, int], state: Any
    ) -> tuple[Floats, Any]:
        if not self._correlation and not self._rician_k:
            # Independent Rayleigh fading has no memory, so the state only saves tiling the means.
            frames, envs, links = shape
            means = np.tile(mean_gains, envs) if state is None else state
            bits = rng.bit_generator.random_raw((frames, (envs * links + 1) // 2))
            gains = np.empty(shape)
            logs = np.empty(len(means), dtype=np.float32)
            _exponentials(bits.view(np.uint32), means, logs, gains.reshape(frames, -1))
            return gains, means
        scatter = rng.standard_normal((*shape[1:], 2)) if state is None else state.copy()
        noise, gains = rng.standard_normal((*shape, 2)), np.empty(shape)
        _evolve(scatter, noise, self._correlation, _amplitudes(mean_gains, self._rician_k), gains)
        return gains, scatter


class FadingLaw:
    """The same fading as a Markov chain, for planners and bounds.

    A state holds the real and the imaginary part of each link's scatter. Randomness comes in as
    uniform numbers, so that callers can use quasi-random points.
    """

    def __init__(self, scenario: ChannelSettings) -> None:
        self._correlation = scenario.correlation
        means = scenario.mean_gains * scenario.shadowing_factors()
        self._amplitudes = _amplitudes(means, scenario.rician_k)
        self.dimensions = 2 * len(scenario.mean_gains)

    def stationary(self, uniforms: Floats) -> Floats:
        """States from the long-run distribution, one for each row of `uniforms`."""
        from scipy.special import ndtri  # here, to keep SciPy out of `import relay_env`

        return ndtri(uniforms)

    def later(self, states: Floats, uniforms: Floats, frames: int) -> Floats:
        """The states `frames` frames after `states`."""
        return _next_scatter(states, self.stationary(uniforms), self._correlation**frames)

    def gains(self, states: Floats) -> Floats:
        """The linear gains (…, links) in these states."""
        return _gain(states[..., ::2], states[..., 1::2], *self._amplitudes)


def _amplitudes(mean_gains: Floats, rician_k: Any) -> tuple[Floats, Floats]:
    """Each link's line-of-sight amplitude, and the deviation of each real part of its scatter."""
    k = np.asarray(rician_k)
    return np.sqrt(mean_gains * k / (k + 1)), np.sqrt(mean_gains / (k + 1) / 2)


@inlined
def _next_scatter(scatter: Any, noise: Any, rho: float) -> Any:
    return rho * scatter + math.sqrt(1 - rho * rho) * noise


@inlined
def _gain(real: Any, imaginary: Any, steady: Any, spread: Any) -> Any:
    return (steady + spread * real) ** 2 + (spread * imaginary) ** 2


@kernel
def _exponentials(bits: np.ndarray, means: Floats, logs: Singles, gains: Floats) -> None:
    """Rayleigh power gains, as −mean·ln u with u uniform in (0, 1).

    Each u has 31 bits, so the gains range from 72 dB below the mean to 13 dB above it.
    """
    for frame in range(len(gains)):
        for i in range(len(means)):
            uniform = (np.float32(np.int32(bits[frame, i] >> 1)) + _HALF) * _UNIT
            logs[i] = log32(min(uniform, _BELOW_ONE))
        for i in range(len(means)):
            gains[frame, i] = -means[i] * logs[i]


@kernel
def _evolve(
    scatter: Floats, noise: Floats, rho: float, amplitudes: tuple[Floats, Floats], gains: Floats
) -> None:
    """Advance `scatter` in place through the frames of `noise`, and write their `gains`."""
    steady, spread = amplitudes
    for frame in range(gains.shape[0]):
        for env in range(gains.shape[1]):
            for link in range(gains.shape[2]):
                real = _next_scatter(scatter[env, link, 0], noise[frame, env, link, 0], rho)
                imaginary = _next_scatter(scatter[env, link, 1], noise[frame, env, link, 1], rho)
                scatter[env, link, 0], scatter[env, link, 1] = real, imaginary
                gains[frame, env, link] = _gain(real, imaginary, steady[link], spread[link])


def jakes_correlation(speed_m_per_s: float, carrier_hz: float, frame_s: float) -> float:
    """The `correlation` of a moving user's channel in Jakes's model.

    Args:
        speed_m_per_s: The speed v, in metres per second.
        carrier_hz: The carrier frequency f, in Hz.
        frame_s: The length T of a frame, in seconds.

    Returns:
        ρ = J0(2π·f_D·T), where f_D = v·f/c is the Doppler shift.

    Raises:
        InputError: If an argument is out of range, or ρ would be negative.
    """
    from scipy.special import j0  # here, to keep SciPy out of `import relay_env`

    speed = checks.number("speed_m_per_s", speed_m_per_s, 0, SPEED_OF_LIGHT)
    carrier = checks.number("carrier_hz", carrier_hz, 1e3, 1e16, "It is in Hz, not GHz.")
    frame = checks.number("frame_s", frame_s, 1e-12, 1e6)
    rho = float(j0(2 * math.pi * speed * carrier / SPEED_OF_LIGHT * frame))
    if rho < 0:
        raise checks.InputError(
            f"J0 is {rho:.3f} at this speed, carrier and frame length: the channel outruns the "
            "frame. Use correlation = 0, or a shorter frame."
        )
    return rho
