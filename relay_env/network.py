"""A protocol on a scenario: everything about an environment except its state."""

import typing
from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from relay_env import checks
from relay_env.channels.base import Channel
from relay_env.channels.selection import channel_of
from relay_env.channels.settings import WHOLE_TRACE
from relay_env.channels.shadowing import shadowing_draws
from relay_env.channels.stream import GainStream, Stream
from relay_env.frame.actions import Actions
from relay_env.frame.flows import FlowProtocol
from relay_env.frame.observation import Codec, Decoded, DecodedState, ObservationLike
from relay_env.frame.protocol import Protocol
from relay_env.models.protocol import ModelProtocol
from relay_env.models.scenario import names_a_model
from relay_env.models.state.protocol import StateProtocol
from relay_env.numerics.arrays import Bools, Floats
from relay_env.protocols import PROTOCOLS
from relay_env.scenario.loading import ScenarioLike

__all__ = ["DEFAULT_PROTOCOL", "SPACE_LABEL", "EnvLike", "described_network", "protocol_class"]


SPACE_LABEL = "relay_network"  # the attribute of an observation space that names its network
_Kind = typing.TypeVar("_Kind", bound=Protocol)


class _DefaultProtocol(str):
    """The type of the default protocol's name, which gives way to a system model."""


DEFAULT_PROTOCOL = _DefaultProtocol("nodba")


class Network:
    """A protocol on a scenario: all that policies and solvers may know, without gains or queues.

    Args:
        protocol: "odba", "nodba", "round-robin", "traffic-odba", "traffic-nodba", "selection" or
            "model". The default is "model" if a `system_model` is given, and otherwise "nodba".
        scenario: Anything that `load_scenario` takes.
        flat_actions: Whether to number ODBA's pairs of choices as one `Discrete` action.
        **fields: Fields of `Scenario`, which override those of `scenario`. A system model takes
            `system_model`, the channel's fields, `snr_shift_db`, `delay_penalty`, `drop_penalty`,
            and its own parameters, each by name or all in a mapping `parameters`.

    Attributes:
        scenario: The checked settings.
        protocol: Who may transmit, at what rates, and between which queues.
        codec: Turns gains and queues into observations, and back.
        actions: Checks, names and masks actions.

    Raises:
        InputError: If a setting is unknown, out of range, or not for this protocol.
    """

    def __init__(
        self,
        protocol: str = DEFAULT_PROTOCOL,
        scenario: ScenarioLike = None,
        *,
        flat_actions: bool = False,
        **fields: Any,
    ) -> None:
        if flat_actions not in (True, False):
            raise checks.refuse("flat_actions", flat_actions, "give True or False.")
        kind = protocol_class(protocol, scenario, fields)
        self.scenario = kind.scenario_from(scenario, fields)
        self.protocol: Protocol = kind.for_scenario(self.scenario)
        self.codec = Codec(self.protocol, self.scenario)
        self.actions = Actions(self.protocol, bool(flat_actions))

    def __repr__(self) -> str:
        return f"Network({self.protocol.name!r}, {self.scenario!r})"

    def protocol_as(self, kind: type[_Kind]) -> _Kind:
        """The protocol, for code that needs the methods of the subclass `kind`.

        Raises:
            TypeError: If it is not of that class.
        """
        if not isinstance(self.protocol, kind):
            raise TypeError(f"This needs a {kind.__name__}, and {self.protocol.title} is not one.")
        return self.protocol

    @property
    def flows(self) -> FlowProtocol:
        """The protocol as the solvers see it, in flows of bits. One with traffic has none."""
        return self.protocol_as(FlowProtocol)

    def replace(self, **changes: Any) -> "Network":
        """A copy with some scenario fields, or `flat_actions`, changed."""
        changes.setdefault("flat_actions", self.actions.flat)
        return Network(self.protocol.name, self.scenario, **changes)

    def backlogged(self) -> "Network":
        """The same network with senders that always have data. Only traffic makes a difference."""
        name = getattr(self.protocol, "backlogged", None)
        return self if name is None else Network(name, self.scenario.without_traffic())

    def nominal(self) -> "Network":
        """The same network with no shadowing, so that each link has its stated mean gain."""
        return self.replace(shadowing_db=0, shadowing_draw=None)

    def one_frame(self) -> "Network":
        """The same network, less all that does not bear on the rates of a single frame."""
        return Network(
            self.protocol.name, self.scenario.one_frame(), flat_actions=self.actions.flat
        )

    def rates(self, gains: ArrayLike, turn: int = 0) -> dict[str, Floats]:
        """What each action would carry at these gains, if no queue were empty or full.

        Args:
            gains: Linear power gains, one for each link, as in `env.unwrapped.gains`. Any leading
                axes are kept.
            turn: In round robin, the user who is served, counted from 0.

        Returns:
            The bits per symbol on each hop, as `ul_direct` (user to BS), `ul_in` (user to relay),
            `ul_out` (relay to BS), `dl_in` (BS to relay), `dl_out` (relay to user) and
            `dl_direct` (BS to user). The last axis of each array is the action. Where an action
            is a pair, the last two are, as in `rates["ul_in"][ul_choice, dl_choice]`.
            A system model has `direct`, `cost`, and for a buffer R, `R_in` and `R_out`.
        """
        gains, protocol = self.checked_gains(gains), self.protocol
        turn = checks.whole_number("turn", turn, 0, protocol.turns - 1)
        frames = gains.reshape(-1, protocol.links)
        rates: dict[str, Floats] = {}
        for slot in range(protocol.slots):
            others = [1 + other for other in range(protocol.slots) if other != slot]
            for name, table in protocol.choice_rates(frames, turn, slot).items():
                rates[name] = rates.get(name, 0) + np.expand_dims(table, others)
        actions = protocol.slot_choices if self.actions.shape else (-1,)
        return {name: table.reshape(*gains.shape[:-1], *actions) for name, table in rates.items()}

    def checked_gains(self, gains: ArrayLike) -> Floats:
        """`gains` as an array (…, links) that compiled code can safely take."""
        array, links = np.array(gains, dtype=np.float64, order="C"), self.protocol.links
        fits = array.shape[-1:] == (links,) and array.size
        if not (fits and np.all(np.isfinite(array) & (array >= 0))):
            raise checks.InputError(f"gains must be linear and finite, of shape (frames, {links}).")
        return array

    def observation_space(self) -> gymnasium.Space:
        """A new observation space, without masks.

        The space carries a plain description of this network. A model that is saved with its
        space therefore records which network it was trained on.
        """
        space = self.codec.space()
        description = {"protocol": self.protocol.name, "scenario": self.scenario.to_dict()}
        setattr(space, SPACE_LABEL, description)
        return space

    def check_fits(self, who: str, made_for: "Network", transfer: bool) -> None:
        """Refuse a policy that would misread this network's observations.

        Args:
            who: The policy's name, for the message.
            made_for: The network that the policy was trained on.
            transfer: Whether to allow other mean gains, powers and buffer sizes.

        Raises:
            InputError: If the protocol or its size differs, or if without `transfer`
                one of those settings does.
        """
        shapes = [f"{n.protocol.title} with {n.scenario.size_in_words}" for n in (made_for, self)]
        if shapes[0] != shapes[1]:
            raise checks.InputError(
                f"{who} was trained on {shapes[0]}, and cannot play {shapes[1]}."
            )
        changes = made_for.differences_from(self)
        if changes and not transfer:
            raise checks.InputError(
                f"{who} does not fit this network: it was trained with {', '.join(changes)}. "
                "To play it here all the same, pass --transfer (transfer=True in Python)."
            )

    def differences_from(self, other: "Network") -> list[str]:
        """The settings that make an observation mean something else in `other`.

        Returns:
            A phrase for each, such as 'ul_buffer = 10.0 (here 20.0)', where 'here' is `other`.
        """
        return self.scenario.differences_from(other.scenario)

    def action_name(self, action: ArrayLike) -> str:
        """The paper's name for `action`, such as 'T1(U1,U2)' or 'W2(U1) + W6'."""
        return self.actions.name(action)

    def action_masks(self, observation: ObservationLike) -> Bools:
        """The environment's `action_masks()`, worked out from an observation.

        Args:
            observation: One observation, or a batch.

        Returns:
            False for each action that would move no bit or, in a model with state, that is not
            allowed. A batch gets a row for each observation.
        """
        masks = self.masks_at(self.codec.decode(observation))
        return masks[0] if self.codec.is_single(observation) else masks

    def masks_at(self, seen: Decoded) -> Bools:
        """The action masks (envs, actions) for `seen`, a batch that `codec.decode` returned."""
        if isinstance(self.protocol, StateProtocol):
            runner, states = self.protocol.runner, seen.queues[:, 0]
            return runner.allowed(runner.numbers(seen.gains, states), states)
        return self.actions.masks(seen._replace(gains=self.protocol.draws_at(seen.gains)))

    def empty_queues(self, envs: int) -> Floats:
        """The first queues of `envs` environments, in the shape that compiled code takes.

        They are zeros, but for a system model's variables, which are held among them.
        """
        return np.full((envs, *self.protocol.queue_shape), self.protocol.start)

    def public_queues(self, queues: Floats) -> Floats:
        """A view of queues, with any leading axes, as `env.unwrapped.queues` shows them."""
        return self.protocol.public_queues(queues)

    def stream(
        self,
        envs: int,
        seeder: np.random.Generator,
        channel: Channel | None = None,
        shadowing: Floats | None = None,
    ) -> Stream:
        """One episode's random draws: the gains, and any arrivals.

        Args:
            envs: How many environments play the episode side by side.
            seeder: The generator from which the episode's own generators are seeded.
            channel: The channel model. By default one is made from the scenario.
            shadowing: Each copy's shadowing (envs, links), in standard deviations. By default it
                is drawn as the scenario says.

        Returns:
            A stream whose `next_block()` gives the draws for a block of frames.
        """
        shadowing = shadowing_draws(self.scenario, envs, seeder) if shadowing is None else shadowing
        gains = GainStream(channel or channel_of(self.scenario), self.scenario, shadowing, seeder)
        return self.protocol.with_other_draws(gains, seeder)


def protocol_class(name: str, scenario: object, fields: Mapping[str, Any]) -> type[Protocol]:
    """The class of the protocol that these arguments of `Network` ask for."""
    kind = PROTOCOLS[checks.one_of("protocol", name, PROTOCOLS)]
    if issubclass(kind, ModelProtocol) or not names_a_model(scenario, fields):
        return kind
    if type(name) is not _DefaultProtocol:
        remedy = "a system model is its own protocol. Leave this out, or use RelayModel-v0."
        raise checks.refuse("protocol", name, remedy)
    return ModelProtocol


class _VecEnv(typing.Protocol):
    """Stable-Baselines3's `VecEnv`, which this package does not import."""

    def get_attr(self, attr_name: str) -> list: ...


EnvLike = Network | gymnasium.Env | gymnasium.vector.VectorEnv | _VecEnv


def network_of(env: EnvLike) -> Network:
    """The network that an environment simulates.

    Args:
        env: A single or vector environment, wrapped or not, an SB3 `VecEnv`, or a `Network`.

    Raises:
        InputError: If `env` is not a relay environment.
    """
    if isinstance(env, Network):
        return env
    inner: Any = getattr(env, "unwrapped", env)
    try:
        found = inner.network if hasattr(inner, "network") else inner.get_attr("network")[0]
    except AttributeError:
        found = None
    if not isinstance(found, Network):
        raise checks.refuse("env", env, "give a relay environment or a relay_env.Network.")
    return found


def described_network(description: Mapping[str, Any]) -> Network:
    """A network from its protocol's name and `Scenario.to_dict()`, less any trace or channel."""
    without_model = {"trace": None, "trace_span": WHOLE_TRACE, "channel": None}
    return Network(description["protocol"], description["scenario"] | without_model)


def decode_observation(env: EnvLike, observation: ObservationLike) -> Decoded:
    """Turn an observation back into physical units.

    Args:
        env: The environment that made the observation, or its `Network`.
        observation: One observation, or a batch.

    Returns:
        The linear `gains`, the `queues` in bits per symbol, and the `turn`. For a system model,
        its attribute `state` has each level and variable by name.

    Raises:
        InputError: If the observation has the wrong shape, or is not finite.
    """
    network = network_of(env)
    gains, queues, turn = network.codec.decode(observation)
    if network.codec.is_single(observation):
        gains, queues, turn = gains[0], queues[0], turn[0]
    if (state := network.protocol.state_by_name(queues)) is None:
        return Decoded(gains, network.public_queues(queues), turn)
    decoded = DecodedState(gains, network.public_queues(queues), turn)
    decoded.state = state
    return decoded
