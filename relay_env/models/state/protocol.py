"""A model with state as a protocol. Its functions are called in each frame, for all copies."""

import functools
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from relay_env import checks
from relay_env.channels.stream import Stream
from relay_env.frame.protocol import Gauge
from relay_env.models.described import Described
from relay_env.models.scenario import ModelScenario
from relay_env.models.state.checked import CheckedStateModel
from relay_env.models.state.events import WithEvents
from relay_env.models.state.frame import Amount, Wiring, as_state, state_read, state_reading
from relay_env.models.state.running import Runner
from relay_env.numerics.arrays import Floats, Ints, Singles


class StateProtocol(Wiring, Described):  # type: ignore[misc]
    """A copy's queues are one row, its state: each buffer's level, and then each variable.

    A frame's draws are each link's linear SNR, the luck that decides a success, and the events.
    """

    kind = "state-model"
    info_keys = ("dropped", "forbidden")

    @classmethod
    def for_scenario(cls, scenario: ModelScenario) -> Self:  # type: ignore[override]
        penalties = scenario.delay_penalty, scenario.drop_penalty
        protocol = cls.of(scenario.system_model.layout, penalties)
        protocol.scenario = scenario
        return protocol

    @functools.cached_property
    def checked(self) -> CheckedStateModel:
        """The model's code, with the sample that it was tried on."""
        checked = self.scenario.system_model.checked
        assert isinstance(checked, CheckedStateModel)
        return checked

    @functools.cached_property
    def runner(self) -> Runner:
        """Plays the model's frames, or looks at what each choice would do."""
        return Runner(self.checked.model, self.layout, self.penalties)

    def __getstate__(self) -> dict[str, Any]:
        return {"scenario": self.scenario}  # Only that can pickle a class from a notebook.

    @property
    def buffer_sizes(self) -> Floats:
        return self.sizes

    @property
    def queue_shape(self) -> tuple[int, int]:
        return 1, len(self.ranges)

    @property
    def start(self) -> Floats:
        return self.layout.start

    @property
    def typical_rate(self) -> float:
        return self.checked.typical_rate

    @functools.cached_property
    def typical_reward(self) -> float:
        """About how much one decision, or one frame's penalties, may change the reward."""
        penalties = self.penalties[0] * self.typical_rate * bool(len(self.sizes))
        return max(self.checked.typical_reward, penalties) or self.penalties[1] or 1.0

    @property
    def rates_held(self) -> int:
        return len(self.columns)

    def public_queues(self, queues: Floats) -> Floats:
        return queues[..., 0, : len(self.sizes)]

    def settling_levels(self, queues: Floats) -> Floats:
        return queues[..., 0, :] - self.ranges[:, 0]

    def check_levels(self, levels: Floats) -> str | None:
        fits = (levels <= self.sizes).all()
        return None if fits else f"the buffers hold at most {self.sizes.tolist()}."

    def state_by_name(self, queues: Floats) -> dict[str, Any]:
        named = zip(self.layout.state_names, self.layout.state_kinds, strict=True)
        return {name: queues[..., 0, n].astype(kind)[()] for n, (name, kind) in enumerate(named)}

    def set_state(self, queues: Floats, given: object) -> None:
        """Put the values of the reset option "state" into queues (envs, 1, state)."""
        names = self.layout.state_names
        if not isinstance(given, Mapping):
            raise checks.refuse("state", given, f"give a dict of values for {', '.join(names)}.")
        for name, values in checks.known_keys("variable or buffer", given, names).items():
            column, place = queues[:, 0, names.index(name)], names.index(name)
            try:
                column[:] = values
            except (TypeError, ValueError):
                column[:] = np.nan
            column[:] = [as_state(self, place, value) for value in column.tolist()]
            if not np.isfinite(column).all():
                known = self.layout.variables.get(name) or f"0 to {self.sizes[place]:g}"
                remedy = f"give one value, or one for each copy, from {known}."
                raise checks.refuse(f"state[{name!r}]", values, remedy)

    def gauges(self, queues: Floats, turn: int) -> list[Gauge]:
        levels = map(Gauge, self.buffer_names, queues[0], self.sizes)
        variables = zip(self.layout.variables.items(), queues[0, len(self.sizes) :], strict=True)
        return [*levels, *(Gauge(name, now, own.high, own.low) for (name, own), now in variables)]

    def choice_rates(self, gains: Floats, turn: int, slot: int) -> dict[str, Floats]:
        if self.layout.reads_state:
            raise checks.InputError(f"The rates of {self.title} depend on its state too.")
        offers = self.runner.offers(gains)
        return self.summed_rates(offers.rates, 0.0 - offers.amounts[..., Amount.REWARD])

    def with_other_draws(self, gains: Stream, seeder: np.random.Generator) -> Stream:
        self.checked.check_unchanged()
        return WithEvents(gains, self.checked.events, seeder)

    def play_all(self, numbers: Floats, draws: Floats, choices: Ints, states: Floats) -> Floats:
        """Play one whole frame in each copy, as `Runner.decide` describes, with these `draws`."""
        runner, links = self.runner, self.links
        amounts = runner.decide(numbers, choices, draws[:, links], states)
        runner.end_frame(states, self.checked.events.by_name(draws[:, links + 1 :]), amounts)
        return amounts

    @property
    def outcomes(self) -> int:
        return Amount.MEASURES + len(self.layout.measures)

    def frame_info(self, draws: Floats, queues: Floats, outcomes: Any) -> dict[str, Any]:
        info = {"dropped": outcomes[Amount.DROPPED], "forbidden": outcomes[Amount.FORBIDDEN] > 0}
        if names := self.layout.measures:
            info["measures"] = dict(zip(names, outcomes[Amount.MEASURES :], strict=True))
        return info

    @property
    def level_entries(self) -> int:
        return len(self.ranges)

    def write_levels(self, queues: Floats, turn: int, observations: Singles) -> None:
        first = observations.shape[1] - len(self.ranges)
        for place in range(len(self.ranges)):
            for env in range(len(queues)):
                observations[env, first + place] = state_reading(self, place, queues[env, 0, place])

    def read_levels(self, observations: Singles, queues: Floats, turns: Ints) -> None:
        first = observations.shape[1] - len(self.ranges)
        for place in range(len(self.ranges)):
            for env in range(len(queues)):
                queues[env, 0, place] = state_read(self, place, observations[env, first + place])
