"""The six rates that a transmission can have. All code names them as here."""

import math
from typing import NamedTuple

from relay_env.numerics.jit import inlined
from relay_env.numerics.logarithm import quick_log2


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
SILENT = -1  # in place of a column
NO_RATES = Rates(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
_SMALL_SNR = 1e-6  # below it, 1 + SNR would round the SNR away; log1p is slow


class Signals(NamedTuple):
    """A transmission's uplink and downlink signal. A hop is the column of its rate, or `SILENT`."""

    ul_hop: int
    ul_snr: float  # linear, after any interference
    dl_hop: int
    dl_snr: float
    airtime: float  # as a share of the frame


@inlined
def rates_on(ul_hop: int, ul: float, dl_hop: int, dl: float) -> Rates:
    return Rates(
        ul * (ul_hop == UL_DIRECT),
        ul * (ul_hop == UL_IN),
        ul * (ul_hop == UL_OUT),
        dl * (dl_hop == DL_IN),
        dl * (dl_hop == DL_OUT),
        dl * (dl_hop == DL_DIRECT),
    )


@inlined
def capacity(snr: float) -> float:
    """C(x) = log2(1 + x), in bit/s/Hz."""
    return _faint_capacity(snr) if snr < _SMALL_SNR else math.log2(1 + snr)


@inlined
def quick_capacity(snr: float) -> float:
    """The same to about 15 digits, in a form that vectorises. It only ranks choices."""
    faint, usual = _faint_capacity(snr), quick_log2(1 + snr)
    return faint if snr < _SMALL_SNR else usual


@inlined
def _faint_capacity(snr: float) -> float:
    return snr * (1 - snr / 2) / math.log(2)


@inlined
def delivered(sent: Rates) -> tuple[float, float]:
    """The bits that reach the BS, and those that reach users."""
    return sent.ul_direct + sent.ul_out, sent.dl_direct + sent.dl_out


@inlined
def added(a: Rates, b: Rates) -> Rates:
    return Rates(a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3], a[4] + b[4], a[5] + b[5])
