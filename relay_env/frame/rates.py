"""The six hops of the paper's network, and Shannon's formula for the rate on one."""

import math
from typing import NamedTuple

from relay_env.frame import hops
from relay_env.numerics.jit import inlined
from relay_env.numerics.logarithm import quick_log2


class Rates(NamedTuple):
    """Bits per symbol on each hop. `in` and `out` are into and out of the relay's buffers."""

    ul_direct: float  # user to BS
    ul_in: float  # user to relay
    ul_out: float  # relay to BS
    dl_in: float  # BS to relay
    dl_out: float  # relay to user
    dl_direct: float  # BS to user


NO_RATES = Rates(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
# Below this SNR, 1 + SNR loses too many digits. A short series is used there, since log1p is slow.
_SMALL_SNR = 1e-6


class Signals(NamedTuple):
    """A transmission's uplink and downlink signal: the hop that each takes, and its SNR."""

    ul_hop: int
    ul_snr: float  # linear, after any interference; 0 if silent
    dl_hop: int
    dl_snr: float
    airtime: float  # as a share of the frame


@inlined
def rates_of(heard: Signals) -> Rates:
    """Each signal carries airtime × C(SNR) on its hop."""
    ul = 0.0 if heard.ul_hop == hops.SILENT else heard.airtime * capacity(heard.ul_snr)
    dl = 0.0 if heard.dl_hop == hops.SILENT else heard.airtime * capacity(heard.dl_snr)
    return Rates(
        ul * (heard.ul_hop == hops.UL_DIRECT),
        ul * (heard.ul_hop == hops.UL_IN),
        ul * (heard.ul_hop == hops.UL_OUT),
        dl * (heard.dl_hop == hops.DL_IN),
        dl * (heard.dl_hop == hops.DL_OUT),
        dl * (heard.dl_hop == hops.DL_DIRECT),
    )


@inlined
def capacity(snr: float, quick: bool = False) -> float:
    """Shannon's C(x) = log2(1 + x), in bit/s/Hz.

    The `quick` logarithm vectorises, and agrees to about 15 digits. It is for weighing choices.
    The bits that are sent use the C library's, since seeded trajectories must never change.
    """
    nats = snr * (1 - snr / 2)  # the first terms of ln(1 + x)
    if quick:
        faint, usual = nats * (1 / math.log(2)), quick_log2(1 + snr)
        return faint if snr < _SMALL_SNR else usual
    return nats / math.log(2) if snr < _SMALL_SNR else math.log2(1 + snr)


@inlined
def delivered(sent: Rates) -> tuple[float, float]:
    """The bits that reach the BS, and those that reach users."""
    return sent.ul_direct + sent.ul_out, sent.dl_direct + sent.dl_out


@inlined
def added(a: Rates, b: Rates) -> Rates:
    return Rates(a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3], a[4] + b[4], a[5] + b[5])
