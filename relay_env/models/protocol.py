"""A model of plain flows as a protocol. NumPy works out its rates, so it compiles nothing."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from relay_env.channels.stream import Stream
from relay_env.checks import refuse
from relay_env.frame.flows import DESTINATION, ORIGIN, FlowProtocol, cut_flows, move_bits
from relay_env.frame.levels import level_of, reading
from relay_env.frame.protocol import Gauge, Outcome, Protocol
from relay_env.models.checked import CheckedModel, common_step
from relay_env.models.described import Described
from relay_env.models.scenario import ModelScenario, load_model_scenario
from relay_env.models.selection import RelaySelection
from relay_env.models.state.protocol import StateProtocol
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


class ModelProtocol(_Fields, Described, FlowProtocol):  # type: ignore[misc]
    """A frame's draws are each link's linear SNR, then the numbers of every transmission.

    They end in scratch space for the bits that each flow sends, as compiled code cannot allocate.
    """

    kind = "system-model"

    @classmethod
    def for_scenario(cls, scenario: ModelScenario) -> Protocol:  # type: ignore[override]
        """This protocol or, if the model has more than plain flows, a `StateProtocol`."""
        layout = scenario.system_model.layout
        if not layout.is_plain:
            return StateProtocol.for_scenario(scenario)
        counts = np.array([(len(action.routes), action.columns) for action in layout.actions])
        firsts = len(layout.links) + counts[:, 1].cumsum() - counts[:, 1]
        sizes = np.array(list(layout.buffers.values()), dtype=np.float64)
        spans = np.column_stack([firsts, counts])
        protocol = cls(layout.routes(), spans, sizes, scenario.delay_penalty)
        protocol.scenario = scenario
        return protocol

    @property
    def checked(self) -> CheckedModel:
        """The code that gives its rates."""
        checked = self.scenario.system_model.checked
        assert isinstance(checked, CheckedModel)
        return checked

    def choice_rates(self, gains: Floats, turn: int, slot: int) -> dict[str, Floats]:
        draws, (firsts, flows, numbers) = self.draws_at(gains), self.spans.T
        offered = draws[:, firsts[:, None] + np.arange(self.routes.shape[1])]
        return self.summed_rates(offered, np.where(numbers > flows, -draws[:, firsts + flows], 0))

    @property
    def rate_step(self) -> float | None:
        return self.checked.rate_step

    @property
    def typical_rate(self) -> float:
        probe = self.checked.probe
        means = [rates[rates > 0].mean() for rates in probe if (rates > 0).any()]
        return float(max(*means, self.rate_step or 0, 0)) or 1.0

    @property
    def level_step(self) -> float | None:
        step, sizes = self.rate_step, self.buffer_sizes.tolist()
        return step and common_step([step, *(size for size in sizes if 0 < size < math.inf)])

    def state_by_name(self, queues: Floats) -> dict[str, Any]:
        return {name: queues[..., 0, n].copy()[()] for n, name in enumerate(self.buffer_names)}

    def gauges(self, queues: Floats, turn: int) -> list[Gauge]:
        return list(map(Gauge, self.buffer_names, queues[0], self.buffer_sizes))

    @property
    def rates_held(self) -> int:
        return int(self.spans[:, 2].sum())

    def draws_at(self, gains: Floats) -> Floats:
        if gains.shape[-1] > self.links:  # they are draws already
            return gains
        snrs = gains.reshape(-1, self.links)
        numbers = self.checked.numbers(snrs)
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
