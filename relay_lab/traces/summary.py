"""The figures that `relay-env trace` reports for each link."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from relay_env.numerics import Bools, Floats
from relay_env.traces.trace import Trace
from relay_lab.traces.measurements import Samples


@dataclasses.dataclass(frozen=True)
class LinkSummary:
    """One link of an imported trace, as it is played: each gap holds the link's last value.

    SNRs are those of the uplink, in which a user sends on its two links and the relay on RB.

    Attributes:
        link: The link's name, such as U1R.
        origin: The column, id or file that it was read from.
        samples: How many values the source had for it.
        gaps: How many frames have no value.
        mean_gain_db: The mean linear gain, in dB.
        mean_snr_db: The mean linear SNR, in dB.
        lowest_snr_db: The SNR of the worst frame, in dB.
        highest_snr_db: The SNR of the best frame, in dB.
        lag_one_correlation: The correlation of linear gains in successive frames. None if the gains
            never change, or there are fewer than three frames.
    """

    link: str
    origin: str
    samples: int
    gaps: int
    mean_gain_db: float
    mean_snr_db: float
    lowest_snr_db: float
    highest_snr_db: float
    lag_one_correlation: float | None


def summarise(
    samples: dict[str, Samples], trace: Trace, gaps: Bools, offsets_db: Floats
) -> Iterator[LinkSummary]:
    """Each link's figures. `gaps` is (frames, links), and a link's SNR is its gain plus offset."""
    for column, (name, measured) in enumerate(samples.items()):
        gains_db, offset = trace.gains_db[:, column], float(offsets_db[column])
        yield LinkSummary(
            link=name,
            origin=measured.origin,
            samples=int(np.count_nonzero(~np.isnan(measured.values))),
            gaps=int(gaps[:, column].sum()),
            mean_gain_db=trace.mean_db[column],
            mean_snr_db=trace.mean_db[column] + offset,
            lowest_snr_db=float(gains_db.min()) + offset,
            highest_snr_db=float(gains_db.max()) + offset,
            lag_one_correlation=_lag_one_correlation(trace.gains[:, column]),
        )


def _lag_one_correlation(gains: Floats) -> float | None:
    before, after = gains[:-1], gains[1:]
    if len(gains) < 3 or np.ptp(before) == 0 or np.ptp(after) == 0:
        return None
    return float(np.corrcoef(before, after)[0, 1])
