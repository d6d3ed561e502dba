"""The six rates that a transmission can have. All code names them as here."""

import math
from typing import NamedTuple

from relay_env.numerics.jit import inlined


class Rates(NamedTuple):
    """Bits per symbol. `in` and `out` are into and out of the relay's buffers."""

    ul_direct: float
    ul_in: float
    ul_out: float
    dl_in: float
    dl_out: float
    dl_direct: float


# Columns, where rates lie in an array.
UL_DIRECT, UL_IN, UL_OUT, DL_IN, DL_OUT, DL_DIRECT = range(len(Rates._fields))
_SMALL_SNR = 1e-6  # below it, 1 + SNR would round the SNR away; log1p is slow


@inlined
def rates_of(
    ul_direct: float = 0.0,
    ul_in: float = 0.0,
    ul_out: float = 0.0,
    dl_in: float = 0.0,
    dl_out: float = 0.0,
    dl_direct: float = 0.0,
) -> Rates:
    """Compiled code cannot use a named tuple's own defaults."""
    return Rates(ul_direct, ul_in, ul_out, dl_in, dl_out, dl_direct)


@inlined
def capacity(snr: float) -> float:
    """C(x) = log2(1 + x), in bit/s/Hz."""
    if snr < _SMALL_SNR:
        return snr * (1 - snr / 2) / math.log(2)
    return math.log2(1 + snr)


@inlined
def delivered(sent: Rates) -> tuple[float, float]:
    """The bits that reach the BS, and those that reach users."""
    return sent.ul_direct + sent.ul_out, sent.dl_direct + sent.dl_out


@inlined
def added(a: Rates, b: Rates) -> Rates:
    return Rates(a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3], a[4] + b[4], a[5] + b[5])
