"""Rayleigh and Rician block fading, independent or Gauss–Markov from frame to frame."""

import math
from typing import Any

import numpy as np

from relay_env import checks
from relay_env.numerics.arrays import Floats, Singles
from relay_env.numerics.jit import kernel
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
            frames, envs, links = shape
            means = np.tile(mean_gains, envs) if state is None else state
            bits = rng.bit_generator.random_raw((frames, (envs * links + 1) // 2))
            gains = np.empty(shape)
            logs = np.empty(len(means), dtype=np.float32)
            _exponentials(bits.view(np.uint32), means, logs, gains.reshape(frames, -1))
            return gains, means
        scatter = rng.standard_normal((*shape[1:], 2)) if state is None else state.copy()
        k = np.asarray(self._rician_k)
        steady, spread = np.sqrt(mean_gains * k / (k + 1)), np.sqrt(mean_gains / (k + 1) / 2)
        gains = np.empty(shape)
        _evolve(scatter, rng.standard_normal((*shape, 2)), self._correlation, steady, spread, gains)
        return gains, scatter


@kernel
def _exponentials(bits: np.ndarray, means: Floats, logs: Singles, gains: Floats) -> None:
    """−mean·ln u, for u uniform in (0, 1) from 31 bits: from 72 dB below the mean to 13 above."""
    for frame in range(len(gains)):
        for i in range(len(means)):
            uniform = (np.float32(np.int32(bits[frame, i] >> 1)) + _HALF) * _UNIT
            logs[i] = log32(min(uniform, _BELOW_ONE))
        for i in range(len(means)):
            gains[frame, i] = -means[i] * logs[i]


@kernel
def _evolve(
    scatter: Floats, noise: Floats, rho: float, steady: Floats, spread: Floats, gains: Floats
) -> None:
    fresh = math.sqrt(1 - rho * rho)
    for frame in range(gains.shape[0]):
        for env in range(gains.shape[1]):
            for link in range(gains.shape[2]):
                real = rho * scatter[env, link, 0] + fresh * noise[frame, env, link, 0]
                imaginary = rho * scatter[env, link, 1] + fresh * noise[frame, env, link, 1]
                scatter[env, link, 0], scatter[env, link, 1] = real, imaginary
                in_phase = steady[link] + spread[link] * real
                gains[frame, env, link] = in_phase**2 + (spread[link] * imaginary) ** 2


def jakes_correlation(speed_m_per_s: float, carrier_hz: float, frame_s: float) -> float:
    """ρ = J0(2π·f_D·T) for the Doppler shift f_D = speed·carrier/c and the frame length T."""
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
