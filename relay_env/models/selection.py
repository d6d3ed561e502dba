"""Relay selection, written as any user's system model would be."""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from relay_env import checks
from relay_env.models.definition import Flow, SystemModel, Transmission
from relay_env.numerics.arrays import Floats

_MOST_RELAYS = 128


@dataclasses.dataclass
class RelaySelection(SystemModel):
    """A source S, K half-duplex relays and a destination D, with no direct link.

    One link is used in each frame. Actions and links have the same order: S-R1 … S-RK, then
    R1-D … RK-D.

    Attributes:
        first_hop_db: The mean SNR from the source to each relay, in dB. Its length is K.
        second_hop_db: The mean SNR from each relay to the destination, in dB.
        relay_buffer: The size of a relay's buffer in bits per symbol: one for all, or one each.
        rate: With None, a link carries log2(1 + SNR). With a number, it carries that many bits
            per symbol if SNR ≥ 2^rate − 1, and otherwise nothing.
    """

    first_hop_db: Sequence[float] = (10, 10, 10)
    second_hop_db: Sequence[float] = (10, 10, 10)
    relay_buffer: float | Sequence[float] = 10
    rate: float | None = None

    def __post_init__(self) -> None:
        for hop in ("first_hop_db", "second_hop_db"):
            setattr(self, hop, checks.number_list(hop, getattr(self, hop), _MOST_RELAYS, -300, 100))
        sizes = checks.number_list("relay_buffer", self.relay_buffer, _MOST_RELAYS, 0, math.inf)
        relays = len(self.first_hop_db)
        if len(self.second_hop_db) != relays:
            raise checks.InputError(
                f"first_hop_db has {relays} values and second_hop_db has "
                f"{len(self.second_hop_db)}: give both, with one value for each relay."
            )
        if len(sizes) not in (1, relays):
            raise checks.refuse("relay_buffer", sizes, f"give one value, or {relays}: one a relay.")
        self.relay_buffer = sizes[0] if len(sizes) == 1 else sizes
        if self.rate is not None:
            self.rate = checks.number("rate", self.rate, 1e-6, 100, "It is in bits per symbol.")

    @property
    def buffers(self) -> dict[str, float]:
        """Each relay's name, R1 to RK, and the size of its buffer."""
        sizes = np.broadcast_to(self.relay_buffer, len(self.first_hop_db))
        return {f"R{number}": size for number, size in enumerate(sizes, start=1)}

    @property
    def links(self) -> dict[str, float]:
        """Each link's name and mean SNR in dB."""
        names = [f"S-{relay}" for relay in self.buffers] + [f"{relay}-D" for relay in self.buffers]
        return dict(zip(names, [*self.first_hop_db, *self.second_hop_db], strict=True))

    def transmissions(self, snr: Mapping[str, Floats]) -> Iterator[Transmission]:
        """One for each link, from the linear `snr` of each link in each frame."""
        relays = list(self.buffers)
        for relay in relays:
            yield Transmission(f"S-{relay}", Flow(self._carried(snr[f"S-{relay}"]), into=relay))
        for relay in relays:
            yield Transmission(f"{relay}-D", Flow(self._carried(snr[f"{relay}-D"]), source=relay))

    def _carried(self, snr: Floats) -> Floats:
        if self.rate is None:
            return np.log2(1 + snr)
        return np.where(snr >= 2**self.rate - 1, self.rate, 0.0)
