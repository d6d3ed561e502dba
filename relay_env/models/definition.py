"""What a researcher writes to describe a network of their own."""

import dataclasses
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from relay_env.numerics.arrays import Floats

NOTHING: Mapping[str, ArrayLike] = MappingProxyType({})


@dataclasses.dataclass(frozen=True)
class Continuous:
    """The values of a variable that may be any number in a range. It starts at `low`.

    Attributes:
        low: The least value.
        high: The greatest value.
    """

    low: float
    high: float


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
        worth: What each delivered bit adds to the reward: 0 or more, as a number or an array.
        name: Flows of one name are summed, as they really moved, in `info["measures"]` and in a
            result's `means`.
    """

    rate: ArrayLike
    source: str | None = None
    into: str | None = None
    worth: ArrayLike = 1
    name: str | None = None


class Transmission:
    """One action of a system model: flows that share a frame, and what else choosing them does.

    Each value is an array with an entry for each frame, or one number.

    Args:
        name: What tables and pictures call it.
        *flows: Its flows, in the order in which they get at the buffers. It may have none.
        cost: What choosing it takes off the reward, in bits per symbol.
        allowed: Whether it may be chosen. Where it may not, its other values are not looked at.
        sets: The new values of some variables, by name.
        success: The chance that it works. If it fails, no bit moves.
        on_success: The new values of some variables if it works. They override those of `sets`.
        measures: Named amounts that choosing it uses or gives, such as its power, whether it works
            or not. One that is left out is 0.
    """

    # These serve a subclass whose own constructor sets only the name, the flows and the cost.
    allowed: ArrayLike = True
    success: ArrayLike = 1
    sets = on_success = measures = NOTHING

    def __init__(
        self,
        name: str,
        *flows: Flow,
        cost: ArrayLike = 0,
        allowed: ArrayLike = True,
        sets: Mapping[str, ArrayLike] = NOTHING,
        success: ArrayLike = 1,
        on_success: Mapping[str, ArrayLike] = NOTHING,
        measures: Mapping[str, ArrayLike] = NOTHING,
    ) -> None:
        self.name, self.flows, self.cost, self.allowed = name, flows, cost, allowed
        self.sets, self.success, self.on_success = sets, success, on_success
        self.measures = measures

    def __repr__(self) -> str:
        keywords = [f"cost={self.cost!r}"] + [
            f"{key}={getattr(self, key)!r}"
            for key in ("allowed", "sets", "success", "on_success", "measures")
            if getattr(self, key) is not getattr(Transmission, key)
        ]
        return f"Transmission({', '.join([*map(repr, (self.name, *self.flows)), *keywords])})"

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if value is not NOTHING}


class SystemModel:
    """The base of a system model: a network's links, its state and its transmissions.

    A subclass writes `transmissions`, and gives whichever of these attributes it needs, as class
    attributes or as properties. Make it a dataclass, and `--parameter` and a study's grid can set
    its fields.

    It may also write `between_frames(self, state, events)`, which is called after each decision.
    Both arguments map names to arrays with an entry for each frame. It returns a dict with the new
    values of the variables and buffers that change. Bits that it takes from a buffer, or that do
    not fit, are dropped.

    Attributes:
        links: Each link's name, and its mean SNR in dB. Every link fades by itself.
        buffers: Each buffer's name, and its size in bits per symbol. 0 and `math.inf` are allowed.
        variables: Each variable's name, and its values: a `range` or a list, which starts at its
            first value, or `Continuous(low, high)`.
        events: Each event's name, and its frozen `scipy.stats` law. An event is drawn afresh in
            each frame, after the decision.
        at_most: Upper limits on long-run means, by the name of a measure, a named flow, a buffer
            or a variable.
        at_least: Lower limits, in the same way.
    """

    if TYPE_CHECKING:  # not at run time, where they would get in the way of a dataclass's fields

        @property
        def links(self) -> Mapping[str, float]: ...

        @property
        def buffers(self) -> Mapping[str, float]: ...

    def transmissions(self, snr: Mapping[str, Floats]) -> Iterable[Transmission]:
        """What can be done in a frame, for many frames at once.

        Write `transmissions(self, snr, state)` to be given the state too: an array for each
        buffer's level and each variable, by name.

        Args:
            snr: For each link's name, an array with its linear SNR in each frame. The frames are
                in no useful order, so a frame's values may depend only on that frame.

        Returns:
            The same transmissions at every call, in the order of the actions. It may yield them.
        """
        raise NotImplementedError("write transmissions(self, snr), which yields Transmissions")
