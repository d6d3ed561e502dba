"""A model with state, tried on a short random walk. What cannot be right is refused."""

import functools
import itertools
import random
from collections.abc import Mapping
from typing import Any

import numpy as np

from relay_env import checks
from relay_env.checks import InputError
from relay_env.models import calling
from relay_env.models.calling import mixes_frames, role_in_words
from relay_env.models.checked import MOST_RATES, ROUNDING, common_step, weighted_means
from relay_env.models.definition import SystemModel
from relay_env.models.layout import Layout, check_buffers_are_used
from relay_env.models.state.events import Events
from relay_env.models.state.frame import Amount
from relay_env.models.state.running import Runner
from relay_env.numerics.arrays import Bools, Floats

_WALKERS, _STEPS = 32, 64
_TRIED_ALONE = 24  # frames of the walk that are each given a block of their own
_WITNESSES = 8  # frames of the walk that are tried again before each episode and each solve
_SCANNED_STATES, _SCANNED_FRAMES = 16, 256  # in the search for rates that jump with the SNR


class CheckedStateModel:
    """Making one plays the model at random from its start, and keeps that walk as a sample.

    Attributes:
        layout: Its links, state and transmissions.
        events: Its events.
        states: (frames, state): the states of the walk.
        probe: Its numbers (columns, frames) there.
        moves: (frames, 2, state): how far each decision, and then the events, moved the state.
        typical_rate: About how many bits per symbol the largest flow carries when it works.
        typical_reward: About how much a decision may change the reward.
        greatest_worth: The most that a delivered bit was worth, or 1 if that is more.
        typical_measures: The same for each measure and named flow.
    """

    def __init__(self, model: SystemModel, layout: Layout, laws: Mapping[str, Any]) -> None:
        self.model, self.layout, self.events = model, layout, Events(laws)
        self._runner, self._whose = Runner(model, layout), f"System model {type(model).__name__}"
        self._check_no_dice()
        with checks.blaming(self._whose):
            self._check_no_number_is_negated()
        self._walk()
        for row in np.linspace(0, len(self.states) - 1, _TRIED_ALONE, dtype=int):
            self._check_same([row, row])  # with one frame, an array could pass for a number
        self._check_same(np.random.default_rng(1).permutation(len(self.states)))
        with checks.blaming(self._whose):
            self._check_all_is_used()

    def summary(self) -> list[float]:
        """Two means of all that its functions gave on the walk, so that any change shows."""
        return weighted_means(np.vstack([self.probe, self._changed]))

    def check_unchanged(self) -> None:
        """Refuse unless the model still gives what it gave on the walk."""
        self._check_same(np.linspace(0, len(self.states) - 1, _WITNESSES, dtype=int))

    def numbers(self, snrs: Floats) -> Floats:
        """(columns × states, frames): its numbers at SNRs (frames, links), in a few states."""
        distinct = np.unique(self.states, axis=0) if self.layout.reads_state else self.states[:1]
        states = distinct[np.unique(np.linspace(0, len(distinct) - 1, _SCANNED_STATES, dtype=int))]
        frames = np.tile(snrs, (len(states), 1)), states.repeat(len(snrs), axis=0)
        return self._runner.numbers(*frames).reshape(-1, len(snrs))

    @functools.cached_property
    def stepwise(self) -> Bools:
        """Which rows of `numbers` take few values, and do not follow the SNR smoothly."""
        rows = self.numbers(self._snrs[:_SCANNED_FRAMES])
        return np.count_nonzero(np.diff(np.sort(rows), axis=1), axis=1) < MOST_RATES

    @functools.cached_property
    def has_fixed_rates(self) -> bool:
        """Whether it has links and flows, and all their rates are from a short list."""
        rates = self.probe[self._columns_of("rate")]
        return bool(self.layout.links) and 0 < len(np.unique(rates)) <= MOST_RATES

    @property
    def changes_buffers(self) -> bool:
        """Whether `between_frames` sets any buffer's level, and so may drop bits."""
        return bool(self._changes[: len(self.layout.buffers)].any())

    def step_of(self, place: int) -> float | None:
        """The step that a level or a variable moved by on the walk, if its moves had one."""
        moves = np.unique(np.abs(self.moves[..., place]).astype(np.float32))
        if len(moves) > 4 * MOST_RATES:
            return None
        exact = np.unique([float(f"{move:.13g}") for move in np.abs(self.moves[..., place]).flat])
        return common_step(exact[exact > 0].tolist())

    def is_only_a_store(self, buffer: int) -> bool:
        """Whether the model's own functions neither read nor change this buffer's level."""
        for level in (0, 1e6 * self.typical_rate):
            states, after = self.states.copy(), self._after.copy()
            states[:, buffer] = after[:, buffer] = level
            numbers = self._runner.raw_numbers(self._snrs, states)
            changed, changes = self._runner.raw_changes(after, self.events.by_name(self._drawn))
            are_same = _alike(numbers, self._raw).all() and _alike(changed, self._changed).all()
            if changes[buffer] or not are_same:
                return False
        return True

    def _walk(self) -> None:
        runner, rng, layout = self._runner, np.random.default_rng(0), self.layout
        means = 10 ** (np.array(list(layout.links.values())) / 10)
        quantiles, now, steps = self.events.quantiles, np.tile(layout.start, (_WALKERS, 1)), []
        for _ in range(_STEPS):
            snrs, before = means * rng.standard_exponential((_WALKERS, len(means))), now.copy()
            numbers = runner.numbers(snrs, now)
            allowed = runner.allowed(numbers, now)
            choices = (allowed + rng.random(allowed.shape)).argmax(axis=1)
            amounts, after = runner.decide(numbers, choices, rng.random(_WALKERS), now), now.copy()
            ranks = rng.integers(len(quantiles), size=(_WALKERS, quantiles.shape[1]))
            drawn = np.take_along_axis(quantiles, ranks, axis=0)
            runner.end_frame(now, self.events.by_name(drawn), amounts)
            steps.append((snrs, before, after, drawn, now.copy()))
        self._snrs, self.states, self._after, self._drawn, later = map(
            np.vstack, zip(*steps, strict=True)
        )
        self.moves = np.stack([self._after - self.states, later - self._after], axis=1)
        self._raw = runner.raw_numbers(self._snrs, self.states)
        self.probe = runner.numbers(self._snrs, self.states)
        self._changed, self._changes = runner.raw_changes(
            self._after, self.events.by_name(self._drawn)
        )
        rates = self.probe[self._columns_of("rate")]
        self.typical_rate = max(map(_typical, rates), default=0) or 1.0
        worths = self.probe[self._columns_of("worth")]
        self.greatest_worth = float(worths.max(initial=1))
        few = slice(None, None, 1 + len(layout.actions) // 16)
        amounts = runner.outlook(self._snrs[few], self.states[few]).amounts
        self.typical_reward = max(map(_typical, amounts[..., Amount.REWARD].T))
        self.typical_measures = [_typical(each) for each in amounts.T[Amount.MEASURES :]]

    def _columns_of(self, role: str) -> list[int]:
        return [n for n, (_, own, _) in enumerate(self.layout.owners()) if own == role]

    def _check_no_dice(self) -> None:
        """A rare toss would pass the other checks, but it moves the generator that it came from."""
        layout, positions = self.layout, []
        snrs, start = np.ones((2, len(layout.links))), np.tile(layout.start, (2, 1))
        for _ in range(3):
            _, words, place, *_ = np.random.get_state()  # noqa: NPY002
            positions.append((random.getstate(), words[0], place))
            self._runner.raw_numbers(snrs, start)
            self._runner.raw_changes(start, self.events.by_name(self.events.quantiles[:2]))
        if positions[0] != positions[1] != positions[2]:
            raise InputError(
                f"{self._whose} draws random numbers in its own code, which no seed repeats and "
                "no solver can see. Declare them in events, or give a transmission a success."
            )

    def _check_no_number_is_negated(self) -> None:
        layout = self.layout

        def watched(kind: str, named: Mapping[str, Any]) -> calling.Named:
            return calling.Named(kind, named, (row.view(_Watched) for row in named.values()))

        state = watched("variable or buffer", self._runner.by_name(np.tile(layout.start, (2, 1))))
        if layout.reads_state:
            snr = calling.Named("link", layout.links, np.ones((len(layout.links), 2)))
            calling.call_model(self.model, snr, 2, state)
        if layout.has_between_frames:
            model: Any = self.model
            events = watched("event", self.events.by_name(self.events.quantiles[:2]))
            calling.call_between_frames(model.between_frames, state, events)

    def _check_same(self, rows: Any) -> None:
        """Refuse unless these frames of the walk give the same in a block of their own."""
        numbers = self._runner.raw_numbers(self._snrs[rows], self.states[rows])
        for column in np.flatnonzero(~_alike(numbers, self._raw[:, rows]).all(axis=1)):
            name, *role = self.layout.owners()[column]
            raise mixes_frames(f"{self._whose}: Transmission {name!r}", role_in_words(*role))
        events = self.events.by_name(self._drawn[rows])
        changed, _ = self._runner.raw_changes(self._after[rows], events)
        for place in np.flatnonzero(~_alike(changed, self._changed[:, rows]).all(axis=1)):
            what = f"value for {self.layout.state_names[place]!r}"
            raise mixes_frames(f"{self._whose}: between_frames", what)

    def _check_all_is_used(self) -> None:
        layout = self.layout
        changed = list(itertools.compress(layout.state_names, self._changes))
        routes = [route for action in layout.actions for route in action.routes]
        routes += [route for name in changed for route in ((None, name), (name, None))]
        check_buffers_are_used(list(layout.buffers), routes)
        changed += [subject for _, role, subject in layout.owners() if role != "measures"]
        for name in layout.variables.keys() - changed:
            raise InputError(
                f"Nothing changes the variable {name!r}. Give it a new value in sets, in "
                "on_success or in between_frames, or take it out."
            )


class _Watched(np.ndarray):
    """An array that refuses `~` on numbers. NumPy gives −1 for ~0 and −2 for ~1, both true."""

    def __invert__(self) -> Any:
        if self.dtype != bool:
            raise InputError("~x means 'not' only for a comparison. For a number, write x == 0.")
        return super().__invert__()


def _alike(ours: Floats, theirs: Floats) -> Bools:
    return np.isclose(ours, theirs, rtol=ROUNDING, atol=ROUNDING**2, equal_nan=True)


def _typical(values: Floats) -> float:
    """The mean size of those that are not 0."""
    return float(np.abs(values).sum() / max(np.count_nonzero(values), 1))
