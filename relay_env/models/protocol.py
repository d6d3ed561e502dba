"""A system model as a protocol. NumPy works out its rates, so a new model compiles nothing."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from relay_env.channels.stream import Stream
from relay_env.checks import refuse
from relay_env.frame.flows import DESTINATION, ORIGIN, FlowProtocol, cut_flows, move_bits
from relay_env.frame.levels import level_of, reading
from relay_env.frame.protocol import Gauge, Outcome
from relay_env.models.checked import common_step
from relay_env.models.layout import Layout
from relay_env.models.scenario import ModelScenario, load_model_scenario
from relay_env.models.selection import RelaySelection
from relay_env.numerics.arrays import Floats, Ints, Singles
from relay_env.numerics.jit import inlined

_DUST = 1e-12  # of a flow's bits: what rounding may leave in a buffer that is really empty or full


class _Fields(NamedTuple):
    """A transmission's numbers are its flows' rates, then minus its cost if it has one. To the
    solvers, that is one more flow, which delivers a negative number of bits."""

    routes: Ints  # (transmissions, most numbers, 2)
    spans: Ints  # (transmissions, 3): its first column in the draws, its flows, and its numbers
    buffer_sizes: Floats  # (buffers,)
    delay_penalty: float


class ModelProtocol(_Fields, FlowProtocol):  # type: ignore[misc]
    """A frame's draws are each link's linear SNR, then the numbers of every transmission.

    They end in scratch space for the bits that each flow sends, as compiled code cannot allocate.
    """

    name = "model"
    env_id = "RelayModel-v0"
    kind = "system-model"
    delivery_keys = ("delivered",)
    if TYPE_CHECKING:
        scenario: ModelScenario  # no field of the tuple, since compiled code could not take it

    @classmethod
    def scenario_from(cls, scenario: Any, fields: Mapping[str, Any]) -> Any:
        return load_model_scenario(scenario, fields)

    @classmethod
    def for_scenario(cls, scenario: ModelScenario) -> Self:  # type: ignore[override]
        layout = scenario.system_model.layout
        places = {name: place for place, name in enumerate(layout.buffers)}
        counts = np.array([(len(action.routes), action.columns) for action in layout.actions])
        routes = np.tile([ORIGIN, DESTINATION], (len(counts), max(counts.max(), 1), 1))
        for own, action in zip(routes, layout.actions, strict=True):
            for flow, (source, into) in enumerate(action.routes):
                own[flow] = places.get(source, ORIGIN), places.get(into, DESTINATION)  # type: ignore[arg-type]
        firsts = len(layout.links) + counts[:, 1].cumsum() - counts[:, 1]
        sizes = np.array(list(layout.buffers.values()), dtype=np.float64)
        protocol = cls(routes, np.column_stack([firsts, counts]), sizes, scenario.delay_penalty)
        protocol.scenario = scenario
        return protocol

    @property
    def layout(self) -> Layout:
        return self.scenario.system_model.layout

    @property
    def title(self) -> str:  # type: ignore[override]
        return self.scenario.system_model.title

    @property
    def modes(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(action.name for action in self.layout.actions)

    @property
    def links(self) -> int:
        return len(self.layout.links)

    @property
    def link_snrs(self) -> Floats:
        return np.ones(self.links)  # a model's gains are SNRs already

    @property
    def choices(self) -> int:
        return len(self.spans)

    def choice_modes(self) -> Ints:
        return np.arange(self.choices)[None]

    def choice_name(self, slot: int, choice: int) -> str:
        return self.layout.actions[choice].name

    def choice_rates(self, gains: Floats, turn: int, slot: int) -> dict[str, Floats]:
        draws, buffers = self.draws_at(gains), self.buffer_names
        names = ["direct", "cost", *(f"{name}_{way}" for name in buffers for way in ("in", "out"))]
        rates = {name: np.zeros((len(gains), self.choices)) for name in names}
        for choice, action in enumerate(self.layout.actions):
            first = self.spans[choice, 0]
            for column, (source, into) in enumerate(action.routes, start=first):
                ends = [f"{end}_{way}" for end, way in ((into, "in"), (source, "out")) if end]
                for name in ends or ["direct"]:
                    rates[name][:, choice] += draws[:, column]
            if action.has_cost:
                rates["cost"][:, choice] -= draws[:, first + len(action.routes)]
        return rates

    @property
    def rate_step(self) -> float | None:
        return self.scenario.system_model.checked.rate_step

    @property
    def typical_rate(self) -> float:
        probe = self.scenario.system_model.checked.probe
        means = [rates[rates > 0].mean() for rates in probe if (rates > 0).any()]
        return float(max(*means, self.rate_step or 0, 0)) or 1.0

    @property
    def level_step(self) -> float | None:
        step, sizes = self.rate_step, self.buffer_sizes.tolist()
        return step and common_step([step, *(size for size in sizes if 0 < size < math.inf)])

    @property
    def numbers_per_frame(self) -> int:
        return max(self.links, self.routes[..., 0].size)

    @property
    def buffer_names(self) -> tuple[str, ...]:
        return tuple(self.layout.buffers)

    def gauges(self, queues: Floats, turn: int) -> list[Gauge]:
        return list(map(Gauge, self.buffer_names, queues[0], self.buffer_sizes))

    @property
    def rates_held(self) -> int:
        return int(self.spans[:, 2].sum())

    def draws_at(self, gains: Floats) -> Floats:
        if gains.shape[-1] > self.links:  # they are draws already
            return gains
        snrs = gains.reshape(-1, self.links)
        numbers = self.scenario.system_model.checked.numbers(snrs)
        scratch = np.zeros((len(snrs), self.routes.shape[1]))
        return np.concatenate([snrs, numbers.T, scratch], axis=1).reshape(*gains.shape[:-1], -1)

    def shown_draws(self, draws: Floats, shown: Floats) -> Floats:
        return self.draws_at(shown) if self.scenario.csi_delay else draws

    def with_other_draws(self, gains: Stream, seeder: np.random.Generator) -> Stream:
        return _WithRates(gains, self)

    def write_offers(self, draws: Floats, turn: int, slot: int, choices: Ints, out: Floats) -> None:
        for place in range(len(choices)):
            for flow in range(out.shape[1]):
                for frame in range(len(draws)):
                    span = self.spans[choices[place, frame]]
                    out[place, flow, frame] = draws[frame, span[0] + flow] if flow < span[2] else 0

    def play(self, draws: Floats, turn: int, choices: Ints, queues: Floats) -> Outcome:
        first, flows, numbers = _span_of(self, choices[0])
        routes, levels, sent = self.routes[choices[0], :flows], queues[0], draws[-flows:]
        cut_flows(routes, draws[first:], levels, self.buffer_sizes, sent)
        delivered = move_bits(routes, sent, self.buffer_sizes, levels)
        moved = relayed = 0.0
        for flow in range(flows):
            source, target = routes[flow, 0], routes[flow, 1]
            moved += sent[flow]
            relayed += sent[flow] * ((source != ORIGIN) & (target == DESTINATION))
            dust = _DUST * sent[flow]
            if source != ORIGIN and levels[source] < dust:
                levels[source] = 0.0
            if target != DESTINATION and self.buffer_sizes[target] - levels[target] < dust:
                levels[target] = self.buffer_sizes[target]
        reward = delivered + (draws[first + flows] if numbers > flows else 0.0)
        if self.delay_penalty:
            for level in levels:
                reward -= self.delay_penalty * level
        return Outcome(reward, (delivered, 0.0), relayed, 0.0 if moved else 1.0)

    def moves_bits(self, draws: Floats, turn: int, slot: int, choice: int, queues: Floats) -> bool:
        """A transmission with no flows is never masked: it is there to let the agent wait."""
        (first, flows, _), sent = _span_of(self, choice), draws[-self.routes.shape[1] :]
        cut_flows(self.routes[choice, :flows], draws[first:], queues[0], self.buffer_sizes, sent)
        moved = 0.0 if flows else math.inf
        for flow in range(flows):
            moved += sent[flow]
        return moved > 0

    @property
    def level_entries(self) -> int:
        return len(self.buffer_sizes)

    def write_levels(self, queues: Floats, turn: int, observations: Singles) -> None:
        first = observations.shape[1] - len(self.buffer_sizes)
        for buffer, size in enumerate(self.buffer_sizes):
            for env in range(len(queues)):
                observations[env, first + buffer] = reading(queues[env, 0, buffer], size)

    def read_levels(self, observations: Singles, queues: Floats, turns: Ints) -> None:
        first = observations.shape[1] - len(self.buffer_sizes)
        for buffer, size in enumerate(self.buffer_sizes):
            for env in range(len(queues)):
                queues[env, 0, buffer] = level_of(observations[env, first + buffer], size)


class SelectionProtocol(ModelProtocol):
    name = "selection"
    env_id = "RelaySelection-v0"

    @classmethod
    def scenario_from(cls, scenario: Any, fields: Mapping[str, Any]) -> Any:
        loaded = load_model_scenario(scenario, fields, RelaySelection)
        if not loaded.system_model.is_relay_selection:
            remedy = "selection has its own model. Leave the protocol out, or use RelayModel-v0."
            raise refuse("system_model", loaded.system_model.name, remedy)
        return loaded


@inlined
def _span_of(protocol: ModelProtocol, choice: int) -> tuple[int, int, int]:
    return protocol.spans[choice, 0], protocol.spans[choice, 1], protocol.spans[choice, 2]


class _WithRates:
    """A stream of gains, with the model's numbers after them in each frame's draws."""

    def __init__(self, gains: Stream, protocol: ModelProtocol) -> None:
        self._gains, self._protocol = gains, protocol

    def next_block(self) -> tuple[Floats, Floats]:
        gains, shown = self._gains.next_block()
        return self._protocol.draws_at(gains), shown
