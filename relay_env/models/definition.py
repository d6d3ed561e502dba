"""What a researcher writes to describe a network of their own."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from relay_env.numerics.arrays import Floats


@dataclasses.dataclass(frozen=True, eq=False)
class Flow:
    """Bits that move in one frame, from a sender or a buffer, to a buffer or their destination.

    A flow is cut to what its source held, and to the free space that its target had, at the start
    of the frame, less what earlier flows of the same transmission took.

    Attributes:
        rate: The most that the channel lets it carry, in bits per symbol. It is an array with a
            value for each frame, or one number.
        source: The name of the buffer that the bits leave. With None, the sender always has data.
        into: The name of the buffer that the bits enter. With None, they are delivered.
    """

    rate: ArrayLike
    source: str | None = None
    into: str | None = None


class Transmission:
    """One action of a system model: flows that share a frame.

    Args:
        name: What tables and pictures call it.
        *flows: Its flows, in the order in which they get at the buffers. It may have none.
        cost: What choosing it takes off the reward, in bits per symbol. It is an array with a
            value for each frame, or one number.
    """

    def __init__(self, name: str, *flows: Flow, cost: ArrayLike = 0) -> None:
        self.name, self.flows, self.cost = name, flows, cost

    def __repr__(self) -> str:
        return f"Transmission({', '.join(map(repr, (self.name, *self.flows)))}, cost={self.cost!r})"


class SystemModel:
    """The base of a system model: a network's links, its buffers and its transmissions.

    A subclass gives the two attributes, as class attributes or as properties, and the method.
    Make it a dataclass, and `--parameter` and a study's grid can set its fields.

    Attributes:
        links: Each link's name, and its mean SNR in dB. Every link fades by itself.
        buffers: Each buffer's name, and its size in bits per symbol. 0 and `math.inf` are allowed.
    """

    if TYPE_CHECKING:  # not at run time, where they would get in the way of a dataclass's fields

        @property
        def links(self) -> Mapping[str, float]: ...

        @property
        def buffers(self) -> Mapping[str, float]: ...

    def transmissions(self, snr: Mapping[str, Floats]) -> Iterable[Transmission]:
        """What can be done in a frame, for many frames at once.

        Args:
            snr: For each link's name, an array with its linear SNR in each frame. The frames are
                in no useful order, so a frame's rates may depend only on that frame's SNRs.

        Returns:
            The same transmissions at every call, in the order of the actions. It may yield them.
        """
        raise NotImplementedError("write transmissions(self, snr), which yields Transmissions")
