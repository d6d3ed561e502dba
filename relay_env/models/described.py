"""What the protocols of all system models share: whatever their layout alone tells."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from relay_env.frame.protocol import Protocol
from relay_env.models.layout import Layout
from relay_env.models.scenario import ModelScenario, load_model_scenario
from relay_env.numerics.arrays import Floats, Ints


class Described(Protocol):
    """A protocol that a user's model describes. It has one slot, whose choices are its modes."""

    name = "model"
    env_id = "RelayModel-v0"
    delivery_keys = ("delivered",)
    if TYPE_CHECKING:
        scenario: ModelScenario  # no field of the tuple, since compiled code could not take it

    @classmethod
    def scenario_from(cls, scenario: Any, fields: Mapping[str, Any]) -> Any:
        return load_model_scenario(scenario, fields)

    @functools.cached_property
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
        return len(self.layout.actions)

    @property
    def buffer_names(self) -> tuple[str, ...]:
        return tuple(self.layout.buffers)

    @property
    def numbers_per_frame(self) -> int:
        """About how many numbers a solver holds for each frame of its sample."""
        actions = self.layout.actions
        return max(self.links, len(actions) * max(1, *(each.columns for each in actions)))

    def choice_modes(self) -> Ints:
        return np.arange(self.choices)[None]

    def choice_name(self, slot: int, choice: int) -> str:
        return self.layout.actions[choice].name

    def summed_rates(self, offered: Floats, costs: Floats) -> dict[str, Floats]:
        """`choice_rates`, from rates (frames, choices, flows) and costs (frames, choices)."""
        ways = [f"{name}_{way}" for name in self.buffer_names for way in ("in", "out")]
        rates = {name: np.zeros(costs.shape) for name in ("direct", "cost", *ways)}
        for choice, action in enumerate(self.layout.actions):
            for flow, (source, into) in enumerate(action.routes):
                ends = [f"{end}_{way}" for end, way in ((into, "in"), (source, "out")) if end]
                for name in ends or ["direct"]:
                    rates[name][:, choice] += offered[:, choice, flow]
        return rates | {"cost": costs}
