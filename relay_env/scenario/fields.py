"""The network and its channels, as one validated, immutable value."""

import dataclasses
import math
from typing import Any

import numpy as np

from relay_env import checks
from relay_env.channels.base import Channel
from relay_env.channels.settings import WHOLE_TRACE, ChannelSettings
from relay_env.checks import InputError, refuse
from relay_env.inputs.links import HIGHEST_GAIN_DB, LOWEST_GAIN_DB, MAX_USERS
from relay_env.numerics.arrays import Floats
from relay_env.traces.trace import Trace, load_trace

_GAIN_RANGE = (LOWEST_GAIN_DB, HIGHEST_GAIN_DB, "Gains are in dB.")
_POWER_RANGE = (-200.0, 100.0, "Powers are in dBm, not milliwatts: 39810 mW is 46 dBm.")
_ARRIVAL_RANGE = (0.0, 1e6, "Arrivals are mean bits per symbol in a frame.")
_PACKET_RANGE = (1e-6, 1e6, "A packet's size is in bits per symbol.")
_LEAST_LOAD = 1e-9  # the lowest sum of the arrival rates, by which the reward is divided
TRAFFIC_FIELDS = ("ul_arrivals", "dl_arrivals", "packet_size", "source_buffer", "drop_penalty")
MEAN_GAIN_FIELDS = ("ue_relay_db", "ue_bs_db", "relay_bs_db")
# The same observation stands for other gains or levels if one of these fields changes.
_SCALE_FIELDS = (
    *(*MEAN_GAIN_FIELDS, "ul_buffer", "dl_buffer"),
    *("ue_power_dbm", "relay_power_dbm", "bs_power_dbm", "noise_dbm"),
)
_OneOrEach = float | tuple[float, ...]


class _Default(float):
    """The type of a traffic field's default, which tells it from the same value given by a user."""


def _field(default: Any, meaning: str) -> Any:
    """A dataclass field. `meaning` is its help text on the command line."""
    return dataclasses.field(default=default, metadata={"meaning": meaning})


@dataclasses.dataclass(frozen=True, kw_only=True)
class Scenario(ChannelSettings):
    """A network's settings. The defaults are the paper's femtocell with buffers of 10.

    Buffers, arrivals and packets are in bits per symbol. Where there is a value for each link, the
    order is U1–R … UM–R, U1–B … UM–B, R–B. Only the traffic protocols take the last five fields.

    Attributes:
        ue_relay_db: Each user's mean gain to the relay, in dB. Its length is the number of users.
        ue_bs_db: Each user's mean gain to the base station (BS), in dB.
        relay_bs_db: The mean gain between the relay and the BS, in dB.
        ue_power_dbm: The users' transmit power in dBm: one value, or one for each user.
        relay_power_dbm: The relay's transmit power in dBm.
        bs_power_dbm: The BS's transmit power in dBm.
        noise_dbm: The noise power at every receiver, in dBm.
        ul_buffer: The size of the relay's uplink buffer. 0 and infinity are allowed.
        dl_buffer: The size of the relay's downlink buffer. 0 and infinity are allowed.
        correlation: The fading's correlation ρ from one frame to the next, in [0, 1).
        rician_k: The linear Rician K factor: one value, or one for each link. 0 is Rayleigh.
        csi_delay: How many frames old the observed gains are.
        delay_penalty: The reward lost in each frame for each queued bit.
        trace: Gains in dB to replay in place of fading, given as a file or an array (frames,
            links). The field then holds the loaded trace, which also sets the mean gains.
        trace_span: The part of the trace to play, as shares of its length: from, to.
        channel: Your own `Channel`, or its name as "module:name".
        shadowing_db: At each reset, each link's mean gain moves by a normal draw with this
            standard deviation in dB.
        show_means: Whether the observation ends with each link's draw, over `shadowing_db`.
        shadowing_draw: Fixes those draws, in standard deviations, to give one of the networks.
        ul_arrivals: Mean uplink bits that arrive in a frame: one value, or one for each user.
        dl_arrivals: The same for the downlink.
        packet_size: The bits in a packet.
        source_buffer: The size of each queue at a user or at the BS.
        drop_penalty: The cost of a dropped bit, in frames of waiting.

    Raises:
        InputError: If a value is out of range, or two fields conflict.
    """

    # The two-way network
    ue_relay_db: tuple[float, ...] = _field((-6.0, -8.0), "Mean user–relay gains, dB, one a user.")
    ue_bs_db: tuple[float, ...] = _field((-40.0, -41.0), "Mean user–BS gains, dB, one a user.")
    relay_bs_db: float = _field(0.0, "Mean relay–BS gain, dB.")
    ue_power_dbm: float | tuple[float, ...] = _field(20.0, "User power, dBm: one, or one a user.")
    relay_power_dbm: float = _field(20.0, "Relay power, dBm.")
    bs_power_dbm: float = _field(46.0, "Base station power, dBm.")
    noise_dbm: float = _field(0.0, "Noise power, dBm.")
    ul_buffer: float = _field(10.0, "Uplink buffer, bits per symbol; 0 and inf are allowed.")
    dl_buffer: float = _field(10.0, "Downlink buffer, bits per symbol; 0 and inf are allowed.")
    # The channel and the delay penalty, which do not depend on how the nodes are connected
    correlation: float = _field(0.0, "Frame-to-frame correlation ρ of the fading, in [0, 1).")
    rician_k: float | tuple[float, ...] = _field(0.0, "Rician K, linear: one, or one a link.")
    csi_delay: int = _field(0, "Age of the observed gains, frames.")
    delay_penalty: float = _field(0.0, "Reward lost per queued bit per frame.")
    # It holds a `Trace` or None, but may be given as anything that `load_trace` takes.
    trace: Trace | Any = _field(None, "File of gains in dB, replayed in place of fading.")
    trace_span: tuple[float, float] = _field(WHOLE_TRACE, "Part of the trace to play: from, to.")
    channel: Channel | str | None = _field(None, "Your own channel model, as module:name.")
    shadowing_db: float = _field(0.0, "Draw each mean gain at every reset, with this spread in dB.")
    show_means: bool = _field(False, "End the observation with each link's shadowing draw.")
    shadowing_draw: tuple[float, ...] | None = _field(
        None, "Fix each link's shadowing draw, in standard deviations."
    )
    # Traffic
    ul_arrivals: _OneOrEach = _field(
        _Default(0.5), "Traffic: mean UL bits a frame; one, or one a user."
    )
    dl_arrivals: _OneOrEach = _field(
        _Default(0.5), "Traffic: mean DL bits a frame; one, or one a user."
    )
    packet_size: float = _field(_Default(1), "Traffic: bits in a packet.")
    source_buffer: float = _field(_Default(100), "Traffic: size of each queue at a user or the BS.")
    drop_penalty: float = _field(_Default(100), "A dropped bit's cost. Traffic: in frames waited.")

    def __post_init__(self) -> None:
        self._check_gains()
        self._check_radios()
        self._check_channel_fields(links=len(self.mean_gains))
        self._check_traffic()

    @property
    def users(self) -> int:
        """The number of users, M."""
        return len(self.ue_relay_db)

    @property
    def size_in_words(self) -> str:
        """What fixes the sizes of observations and actions, such as "2 users"."""
        return f"{self.users} users" + " and their means shown" * self.show_means

    @property
    def mean_gains(self) -> Floats:
        """Each link's linear mean gain before shadowing, for U1–R … UM–R, U1–B … UM–B, R–B."""
        return 10 ** (np.array([*self.ue_relay_db, *self.ue_bs_db, self.relay_bs_db]) / 10)

    @property
    def arrivals(self) -> Floats:
        """The mean bits per symbol that arrive in a frame, with a row [UL, DL] for each user."""
        ul, dl = np.full(self.users, self.ul_arrivals), np.full(self.users, self.dl_arrivals)
        return np.stack([ul, dl], axis=1)

    @property
    def traffic_fields(self) -> list[str]:
        """The names of the traffic fields that were given a value."""
        return [name for name in TRAFFIC_FIELDS if not isinstance(getattr(self, name), _Default)]

    def with_traffic(self) -> "Scenario":
        """A copy in which every traffic field counts as given, even at its default."""
        defaults = set(TRAFFIC_FIELDS) - set(self.traffic_fields)
        changes = {name: float(getattr(self, name)) for name in defaults}
        return self.replace(**changes) if changes else self

    def without_traffic(self) -> "Scenario":
        """A copy in which no traffic field is given."""
        return self.replace(**{name: FIELDS[name].default for name in TRAFFIC_FIELDS})

    def replace(self, **changes: Any) -> "Scenario":
        """A checked copy, with the fields named in `changes` set to new values."""
        changes = checks.known_keys("scenario field", changes, FIELDS)
        if changes.get("trace") is not None:  # a new trace sets the mean gains
            changes = {name: FIELDS[name].default for name in MEAN_GAIN_FIELDS} | changes
        return dataclasses.replace(self, **changes)

    def one_frame(self) -> "Scenario":
        """A copy with no buffers and no channel memory, so that its frames are independent."""
        return self.replace(ul_buffer=0, dl_buffer=0, delay_penalty=0, correlation=0, csi_delay=0)

    def differences_from(self, other: "Scenario") -> list[str]:
        """A phrase for each setting that makes an observation mean something else in `other`."""
        values = ((name, getattr(self, name), getattr(other, name)) for name in _SCALE_FIELDS)
        found = [f"{name} = {own} (here {theirs})" for name, own, theirs in values if own != theirs]
        return found + self._shadowing_differences(other)

    def to_dict(self) -> dict[str, Any]:
        """The fields as strict JSON values. A trace stands as its digest, a channel as its name.

        The traffic fields are left out unless they were given.
        """
        names = [name for name in FIELDS if name not in TRAFFIC_FIELDS] + self.traffic_fields
        return self._as_json(names)

    def _check_gains(self) -> None:
        for name in ("ue_relay_db", "ue_bs_db"):
            self._set(name, checks.number_list(name, getattr(self, name), MAX_USERS, *_GAIN_RANGE))
        self._set_number("relay_bs_db", *_GAIN_RANGE)
        if self.trace is not None:
            self._set("trace", load_trace(self.trace))
            means = self.trace.mean_db
            users = len(means) // 2
            parts = (means[:users], means[users:-1], means[-1])
            for name, measured in zip(MEAN_GAIN_FIELDS, parts, strict=True):
                if getattr(self, name) not in (FIELDS[name].default, measured):
                    raise refuse(name, getattr(self, name), "a trace sets the gains. Give one.")
                self._set(name, measured)
        if len(self.ue_bs_db) != self.users:
            raise InputError(
                f"ue_relay_db has {self.users} values and ue_bs_db has {len(self.ue_bs_db)}: "
                "give both, with one value for each user."
            )

    def _check_radios(self) -> None:
        self._set_one_or_each("ue_power_dbm", self.users, "user", *_POWER_RANGE)
        for name in ("relay_power_dbm", "bs_power_dbm", "noise_dbm"):
            self._set_number(name, *_POWER_RANGE)
        for name in ("ul_buffer", "dl_buffer"):
            self._set(name, checks.buffer_size(name, getattr(self, name)))

    def _check_traffic(self) -> None:
        for name in self.traffic_fields:
            if name.endswith("arrivals"):
                self._set_one_or_each(name, self.users, "user", *_ARRIVAL_RANGE)
            elif name == "packet_size":
                self._set_number(name, *_PACKET_RANGE)
            elif name == "drop_penalty":
                self._set_number(name, 0, 1e9)
            else:
                self._set_number(name, checks.BUFFER_RANGE[0], math.inf, "Use inf for no limit.")
        if self.arrivals.sum() < _LEAST_LOAD:
            raise InputError("ul_arrivals and dl_arrivals are all 0. Give some user traffic.")


FIELDS = {field.name: field for field in dataclasses.fields(Scenario)}
