"""Run a model with state on a batch of frames, and explain any value of its that cannot be."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from relay_env import checks
from relay_env.checks import InputError
from relay_env.models import calling
from relay_env.models.definition import SystemModel
from relay_env.models.layout import Layout, list_changed, what_is_wrong
from relay_env.models.state import frame
from relay_env.models.state.frame import Amount, Wiring
from relay_env.numerics.arrays import Bools, Floats, Ints

_MOST_SHOWN = 8  # values of a state or of the links, in a message
_KEEP_INSIDE = "Keep it inside with np.minimum or np.maximum, or give the variable more values."


class Outlook(NamedTuple):
    """What every choice would do in a batch of frames, up to the events.

    A choice has a *branch* in which it works and, if any transmission may fail, one in which it
    does not.
    """

    chances: Floats  # (branches, frames, choices); all are 0 where a choice is not allowed
    after: Floats  # (branches, frames, choices, state): the state after the decision
    amounts: Floats  # (frames, choices, amounts): their means over the branches, placed by `Amount`

    @property
    def allowed(self) -> Bools:
        return self.chances.sum(axis=0) > 0


class Offers(NamedTuple):
    """What every choice would do in a batch of frames, if no buffer were empty or full."""

    allowed: Bools  # (frames, choices)
    rates: Floats  # (frames, choices, flows): each flow's rate, times the chance of success
    worths: Floats  # the same shape
    measures: Ints  # (choices, flows): the place of each flow's name among the measures, or −1
    amounts: Floats  # (frames, choices, amounts): minus the cost, and the measures, without flows


class Runner:
    """A user's two functions, with the rules of a frame round them.

    Every method takes states as (frames, buffers + variables).

    Args:
        model: The user's model.
        layout: Its layout.
        penalties: For each bit that waits a frame, and for each that is dropped.
    """

    def __init__(self, model: Any, layout: Layout, penalties: tuple[float, float] = (0.0, 0.0)):
        self._model: SystemModel = model
        self._layout, self.wiring = layout, Wiring.of(layout, penalties)
        self._between_frames = model.between_frames if layout.has_between_frames else None
        self._places = {name: place for place, name in enumerate(layout.state_names)}
        self._links, self._owners = list(layout.links), layout.owners()
        self._whose = f"System model {type(model).__name__}"
        self.amounts = Amount.MEASURES + len(layout.measures)
        self._branches = 1 + any(role == "success" for _, role, _ in self._owners)

    def raw_numbers(self, snrs: Floats, states: Floats) -> Floats:
        """What `transmissions` gives at linear SNRs (frames, links), unchecked."""
        state = self.by_name(states) if self._layout.reads_state else None
        links = calling.Named("link", self._links, snrs.T.copy())
        try:
            actions, columns = calling.call_model(self._model, links, len(states), state)
            if actions != self._layout.actions:
                raise list_changed(self._layout.actions, actions)
        except InputError as error:
            raise InputError(f"{self._whose}: {error}") from error
        numbers = np.empty((len(columns) + 2, len(states)))
        for row, column in enumerate(columns):
            numbers[row] = column
        numbers[-2], numbers[-1] = 0.0, 1.0  # for the values that are left at their defaults
        return numbers

    def numbers(self, snrs: Floats, states: Floats) -> Floats:
        """The same, checked, as `Wiring` reads them."""
        numbers = self.raw_numbers(snrs, states)
        column, row = frame.first_wrong_number(self.wiring, numbers)
        if column >= 0:
            alone = self.raw_numbers(snrs[[row, row]], states[[row, row]])[column, 0]
            where = self._in_words(states[row], dict(zip(self._links, snrs[row], strict=True)))
            raise self._wrong_number(column, numbers[column, row], alone, where)
        return numbers

    def allowed(self, numbers: Floats, states: Floats) -> Bools:
        """(frames, choices): the masks, from what `numbers` returned."""
        masks = np.ascontiguousarray(numbers[self.wiring.actions[:, frame.ALLOWED]].T > 0)
        if not (any_allowed := masks.any(axis=1)).all():
            raise self._nothing_allowed(states[any_allowed.argmin()])
        return masks

    def outlook(self, snrs: Floats, states: Floats, numbers: Floats | None = None) -> Outlook:
        """What each choice would do. Pass `numbers` if they are at hand."""
        numbers = self.numbers(snrs, states) if numbers is None else numbers
        self.allowed(numbers, states)
        shape = self._branches, len(states), len(self.wiring.actions)
        after, amounts = np.empty((*shape, states.shape[1])), np.zeros((*shape[1:], self.amounts))
        outlook = Outlook(np.zeros(shape), after, amounts)
        spare = np.empty((2, max(self.amounts, self.wiring.routes.shape[1])))
        frame.try_choices(self.wiring, numbers, np.array(states, order="C"), *outlook, spare)
        return outlook

    def offers(self, snrs: Floats) -> Offers:
        """The offers at these SNRs, of a model whose `transmissions` does not read the state."""
        start, (actions, _, flows, _, measures, *_) = self._layout.start, self.wiring
        states = np.tile(start, (len(snrs), 1))
        numbers = self.numbers(snrs, states)
        rows, amounts = numbers.T, np.zeros((len(snrs), len(actions), self.amounts))
        amounts[..., Amount.REWARD] = -rows[:, actions[:, frame.COST]]
        amounts[..., Amount.MEASURES :] = rows[:, measures]
        rates = rows[:, flows[..., frame.RATE]] * rows[:, actions[:, frame.SUCCESS], None]
        worths, named = rows[:, flows[..., frame.WORTH]], flows[..., frame.NAMED]
        return Offers(self.allowed(numbers, states), rates, worths, named, amounts)

    def decide(self, numbers: Floats, choices: Ints, luck: Floats, states: Floats) -> Floats:
        """Play up to the events, and return the amounts (amounts, frames).

        `states` is changed in place, and so is any of `choices` that is not allowed. Both must be
        contiguous. A choice works if its `luck`, from 0 to 1, is below its chance of success.
        """
        amounts, sent = np.empty((self.amounts, len(states))), np.empty(self.wiring.routes.shape[1])
        stuck = frame.play_choices(
            self.wiring, numbers, choices, luck.copy(), states, amounts, sent
        )
        if stuck >= 0:
            raise self._nothing_allowed(states[stuck])
        return amounts

    def outcome(self, snrs: Floats, states: Floats, choices: Ints) -> tuple[Floats, Floats, Floats]:
        """What one choice in each frame would do. One that is not allowed is changed in place.

        The results are each branch's chance (branches, frames) and afterstate, and the means of
        the amounts (amounts, frames).
        """
        numbers, after = self.numbers(snrs, states), np.stack([states] * self._branches)
        luck = np.zeros(len(states))
        amounts = self.decide(numbers, choices, luck, after[0])
        if self._branches == 1:
            return np.ones((1, len(states))), after, amounts
        works = numbers[self.wiring.actions[choices, frame.SUCCESS], np.arange(len(states))]
        failed = self.decide(numbers, choices, luck + 1, after[1])
        failed[Amount.FORBIDDEN] = amounts[Amount.FORBIDDEN]
        return np.array([works, 1 - works]), after, works * amounts + (1 - works) * failed

    def raw_changes(self, states: Floats, events: Mapping[str, Any]) -> tuple[Floats, Bools]:
        """What `between_frames` gives, unchecked: values (state, frames), and which rows it set."""
        new, changes = np.zeros(states.shape[::-1]), np.zeros(len(self._places), dtype=bool)
        if self._between_frames is None:
            return new, changes
        try:
            given = calling.call_between_frames(self._between_frames, self.by_name(states), events)
            for name, value in given.items():
                if name not in self._places:
                    raise InputError(
                        f"between_frames sets {name!r}, which is no variable or buffer. "
                        f"{checks.suggestion(name, self._places)}{self._line(name, True)}"
                    )
                place = self._places[name]
                new[place] = calling.as_numbers(value, len(states), None, "sets", name)
                changes[place] = True
        except InputError as error:
            raise InputError(f"{self._whose}: {error}") from error
        return new, changes

    def end_frame(self, states: Floats, events: Mapping[str, Any], amounts: Floats) -> None:
        """Apply the events to contiguous `states`, and add the drops and penalties to `amounts`."""
        before = states.copy()
        new, changes = self.raw_changes(states, events)
        place, row = frame.end_frames(self.wiring, new, changes, states, amounts)
        if place < 0:
            return
        drawn = {name: values[[row, row]] for name, values in events.items()}
        alone = self.raw_changes(before[[row, row]], calling.Named("event", drawn, drawn.values()))
        name, value = list(self._places)[place], new[place, row]
        if not math.isclose(alone[0][place, 0], value) and not math.isnan(value):
            raise calling.mixes_frames(f"{self._whose}: between_frames", f"value for {name!r}")
        where = self._in_words(before[row], {name: each[0] for name, each in drawn.items()})
        fault = "A level is finite, and not below 0: write np.maximum(level, 0)."
        if name in self._layout.variables:
            fault = f"That is not in its {self._layout.variables[name]}. {_KEEP_INSIDE}"
        raise InputError(
            f"{self._whose}: between_frames sets {name!r} to {value:.10g}, where {where}. "
            f"{fault}{self._line(name, True)}"
        )

    def by_name(self, states: Floats) -> Mapping[str, Any]:
        """The `state` argument of the user's functions. Its arrays are read-only copies."""
        return calling.named_state(self._layout, states)

    def _wrong_number(self, column: int, value: float, alone: float, where: str) -> InputError:
        name, role, subject = self._owners[column]
        whose = f"{self._whose}: Transmission {name!r}"
        if not math.isclose(alone, value) and not math.isnan(value):
            return calling.mixes_frames(whose, calling.role_in_words(role, subject))
        if role in ("sets", "on_success"):
            fault = f"sets {subject!r} to {value:.10g}"
            remedy = f"That is not in its {self._layout.variables[subject]}. {_KEEP_INSIDE} "
            remedy += "Or rule the transmission out there, with allowed=."
        elif role == "success":
            fault, remedy = f"has success={value:.10g}", "A chance lies from 0 to 1."
        elif role == "allowed":
            fault, remedy = f"has allowed={value:g}", "Give a comparison, such as battery >= 1."
        else:
            kind, remedy = what_is_wrong(value, role in ("rate", "worth"))
            fault = f"has a {calling.role_in_words(role, subject)} that is {kind} ({value:.4g})"
        return InputError(f"{whose} {fault}, where {where}. {remedy}{self._line(name, False)}")

    def _nothing_allowed(self, state: Floats) -> InputError:
        line = self._line(self._layout.actions[0].name, False)
        return InputError(
            f"{self._whose}: No transmission is allowed where {self._in_words(state, {})}. Add "
            f"Transmission('idle'), which always is.{line}"
        )

    def _line(self, name: str, is_between_frames: bool) -> str:
        """The user's line that made a transmission or set a name, to end a message with."""
        if is_between_frames:
            return calling.line_that_names(self._between_frames, name)
        start = np.tile(self._layout.start, (2, 1))
        links = calling.Named("link", self._links, np.ones((len(self._links), 2)))
        state = self.by_name(start) if self._layout.reads_state else None
        return calling.line_that_makes(
            name, lambda: calling.call_model(self._model, links, 2, state)
        )

    def _in_words(self, state: Floats, others: Mapping[str, float]) -> str:
        pairs = [*zip(self._places, state, strict=True)][:_MOST_SHOWN]
        pairs += list(others.items())[:_MOST_SHOWN]
        return ", ".join(f"{name} = {value:.6g}" for name, value in pairs) or "there is no state"
