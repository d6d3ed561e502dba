"""Which networks have a known optimum, and how large their grids of levels may be."""

import math

import numpy as np

from relay_baselines.sampling.memo import per_network
from relay_baselines.sampling.offers import is_transfer, shortlisted_offers
from relay_baselines.sampling.weighted import weighted_frames
from relay_baselines.state import state_optimum
from relay_env import Network
from relay_env.frame import DESTINATION, ORIGIN, FlowProtocol, reached_from
from relay_env.models import StateProtocol
from relay_env.numerics import Bools, Floats

UNKNOWN_OPTIMUM = (
    "With correlation, delayed CSI, a trace or a custom channel the optimum is not known: "
    "there is only an upper bound, and the independent-frame solution is only a baseline."
)
# The levels along each buffer of the first grid, by the number of buffers. Its spacing is then
# halved up to twice.
COARSE_LEVELS = {0: 1, 1: 41, 2: 17, 3: 5, 4: 3}
_MOST_POINTS = 2**13  # of a grid; its transition matrix then takes half a gigabyte
_MOST_WORK = 2**21  # grid points × a system model's transmissions: some seconds for each sweep
# A hop must work in one of this many frames of the weighted sample, or the solver sees too few.
_RAREST = 1024
_FINE_ENOUGH = 2**11  # steps in one buffer; a grid with fewer, though not exact, does as well


def priced_buffers(network: Network) -> Bools:
    """The buffers that need no grid: infinite, with no penalty, so each bit has the same worth."""
    return np.isinf(network.protocol.buffer_sizes) & (not network.scenario.delay_penalty)


def exact_axes(protocol: FlowProtocol, sizes: Floats) -> list[Floats] | None:
    """Every level that each buffer can reach, if the rates are fixed and these make a grid."""
    # Bits that pass between buffers can bring any buffer's remainder, so all need a common step.
    step = protocol.level_step if is_transfer(protocol.routes).any() else protocol.rate_step
    if not step or (sizes > _FINE_ENOUGH * step).any():
        return None
    axes = [_levels(size, step) for size in sizes]
    return axes if math.prod(map(len, axes)) <= _MOST_POINTS else None


def _levels(size: float, step: float) -> Floats:
    """The levels that are whole steps above an empty buffer, or below a full one."""
    if math.isclose(size / step, round(size / step), rel_tol=1e-9):
        return np.linspace(0, size, round(size / step) + 1)
    whole = np.arange(0, size, step)
    return np.union1d(whole, size - whole)


def why_no_optimum(network: Network) -> str | None:
    """Why the optimum of a network whose senders always have data is not known, or None."""
    scenario = network.scenario
    if not scenario.independent_frames:
        return UNKNOWN_OPTIMUM
    if (reason := why_no_grid(network)) or isinstance(network.protocol, StateProtocol):
        return reason
    if scenario.system_model and not scenario.is_random and _seldom_delivers(network.one_frame()):
        return (
            f"The optimum of {network.protocol.title} is not known, since every path to a "
            "destination has a hop that works too seldom for the solvers' samples. So the ceiling "
            "is rough too."
        )
    return None


def why_no_grid(network: Network) -> str | None:
    """Why the network cannot be solved even with independent frames. The built-in ones all can."""
    if not network.scenario.system_model:
        return None
    if isinstance(network.protocol, StateProtocol):  # Only trying shows how many states it has.
        found = state_optimum(network.nominal() if network.scenario.is_random else network)
        return found if isinstance(found, str) else None
    protocol, priced = network.flows, priced_buffers(network)
    sizes = np.where(priced, 0.0, protocol.buffer_sizes)
    touches_priced = np.r_[priced, False, False][protocol.routes].any(axis=-1)
    buffers, exact = int(np.count_nonzero(sizes)), exact_axes(protocol, sizes)
    finest = (4 * COARSE_LEVELS.get(buffers, 0) - 3) ** buffers
    points = math.prod(map(len, exact)) if exact else finest
    if (touches_priced & is_transfer(protocol.routes)).any():
        reason = "bits pass between an infinite buffer and another buffer"
    elif priced.sum() > 1 and (sizes.any() or not protocol.buffer_sizes.all()):
        reason = "it has several infinite buffers beside a finite one"
    elif not exact and buffers not in COARSE_LEVELS:
        reason = (
            f"a grid of levels for {buffers} buffers is too large. The limit is "
            f"{max(COARSE_LEVELS)} buffers or, at fixed rates, {_MOST_POINTS:,} states"
        )
    elif points * protocol.choices > _MOST_WORK:
        reason = f"{protocol.choices:,} transmissions are too many for a grid of {points:,} states"
    else:
        return None
    return f"The optimum of {protocol.title} is not known, since {reason}."


@per_network
def _seldom_delivers(network: Network) -> bool:
    offers = shortlisted_offers(network.flows, weighted_frames(network, 4 * _RAREST).gains, 0)
    hops = set()
    for route in np.unique(offers.routes.reshape(-1, 2), axis=0):
        works = (offers.rates[:, (offers.routes == route).all(axis=-1)] > 0).any(axis=1)
        if works.mean() * _RAREST >= 1:
            hops.add(tuple(route.tolist()))
    return DESTINATION not in reached_from(ORIGIN, hops)
