"""What a policy's choice may depend on: each link's SNR, each queue and each variable, by name."""

import math
from typing import NamedTuple

import numpy as np

from relay_env import Network, checks
from relay_env.frame import DL_RELAY, DL_SOURCE, HALF_LEVEL, UL_RELAY, UL_SOURCE, Traffic
from relay_env.inputs.links import link_names
from relay_env.models import ModelProtocol, StateProtocol
from relay_env.numerics import Floats

_LEVEL_UNIT = "bits per symbol"
_BELOW_DB, _ABOVE_DB = 20, 10  # the mean; Rayleigh fading lies there in 99% of the frames
_MOST_LISTED = 128  # values along an axis
_LONGEST_SHOWN = 2 * HALF_LEVEL  # bits per symbol, of a queue with no limit, or a user's own
_MOST_DB = 400


class Quantity(NamedTuple):
    """A link's SNR in dB, a queue's level or a variable."""

    name: str
    label: str  # for an axis
    place: int | tuple[int, int]  # a link's number, or else a place in the queues
    shown: tuple[float, float]  # the range that a map covers, unless it is given another
    limits: tuple[float, float]  # the range that it can have
    listed: Floats | None = None  # its values, if it takes only some

    @property
    def is_link(self) -> bool:
        return isinstance(self.place, int)

    def values(self, count: int) -> Floats:
        """The values for an axis: `count` evenly spaced ones, unless they are listed."""
        if self.listed is None:
            return np.linspace(*self.shown, count)
        return self.listed[:: math.ceil(len(self.listed) / _MOST_LISTED)]

    def checked(self, field: str, value: object) -> float:
        """A value that a user gave for it."""
        hint = "An SNR is in dB." if self.is_link else ""
        number = checks.number(field, value, *self.limits, hint)
        if number == math.inf:
            raise checks.refuse(field, value, "give a finite level.")
        return number


def quantities_of(network: Network) -> dict[str, Quantity]:
    """A network's queues and variables, and then its links."""
    scenario, protocol = network.scenario, network.protocol
    found = {each.name: each for each in _of_queues(network)}
    model = scenario.system_model
    means = scenario.mean_gains * scenario.shadowing_factors() * protocol.link_snrs
    for link, name in enumerate(model.layout.links if model else link_names(protocol.links // 2)):
        mean_db = round(10 * math.log10(means[link]))
        low = mean_db - _BELOW_DB
        # A fixed rate's threshold lies near 0 dB, however strong the link is.
        shown = min(low, -5) if _step_of(network) else low, mean_db + _ABOVE_DB
        own = f"{name} SNR" if name in found else name  # A buffer may have the same name.
        found[own] = Quantity(own, f"{name} SNR (dB)", link, shown, (-_MOST_DB, _MOST_DB))
    return found


def _step_of(network: Network, place: int = 0) -> float | None:
    """The step that a system model's level or variable moves by, if it has one."""
    protocol = network.protocol
    if isinstance(protocol, StateProtocol):
        return protocol.checked.step_of(place) if place < len(protocol.ranges) else None
    return protocol.level_step if isinstance(protocol, ModelProtocol) else None


def _of_queues(network: Network) -> list[Quantity]:
    protocol, model = network.protocol, network.scenario.system_model
    sizes = protocol.buffer_sizes.tolist()
    if isinstance(protocol, Traffic):
        columns = {
            "UL at user": (UL_SOURCE, protocol.source_buffer),
            "DL at BS": (DL_SOURCE, protocol.source_buffer),
            "UL at relay": (UL_RELAY, sizes[0]),
            "DL at relay": (DL_RELAY, sizes[1]),
        }
        return [
            _level(f"U{user + 1} {name}", (user, column), size, None, column >= UL_SOURCE)
            for user in range(protocol.users)
            for name, (column, size) in columns.items()
        ]
    found = [
        _level(
            f"U{row + 1} {name}" if protocol.private_buffers else name,
            (row, place),
            sizes[place],
            _step_of(network, place),
        )
        for row in range(protocol.queue_shape[0])
        for place, name in enumerate(protocol.buffer_names)
    ]
    for name, own in model.layout.variables.items() if model else ():
        ends, place = (own.low, own.high), len(found)
        listed = (
            _steps(ends, _step_of(network, place)) if own.listed is None else np.sort(own.listed)
        )
        found.append(Quantity(name, name, (0, place), ends, ends, listed))
    return found


def _level(
    name: str, place: tuple[int, int], size: float, step: float | None, is_long: bool = False
) -> Quantity:
    shown = 0, min(size, _LONGEST_SHOWN) if is_long or size == math.inf else size
    return Quantity(name, f"{name} ({_LEVEL_UNIT})", place, shown, (0, size), _steps(shown, step))


def _steps(ends: tuple[float, float], step: float | None) -> Floats | None:
    low, high = ends
    if low == high:
        return np.array([low], dtype=float)
    if not step or high - low > _MOST_LISTED**2 * step:
        return None
    return np.minimum(low + step * np.arange(math.floor((high - low) / step + 1e-9) + 1), high)
