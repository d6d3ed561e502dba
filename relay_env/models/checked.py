"""A user's system model, with every number that it gives checked before compiled code sees it."""

import fractions
import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from relay_env import checks
from relay_env.checks import InputError
from relay_env.models.calling import call_model, explained
from relay_env.models.definition import SystemModel
from relay_env.models.layout import (
    Action,
    Layout,
    check_bits_can_pass,
    checked_buffers,
    checked_links,
)
from relay_env.numerics.arrays import Floats

_PROBE_FRAMES, _PROBE_GAINS = 2048, 2**17  # most in the fixed sample that a model is tried on
_WITNESSES = 8  # frames of that sample that ride along in every block, to be compared
_TRIED_ALONE = 48  # frames of that sample that are each given a block of their own
_ROUNDING = 1e-9  # NumPy's functions may round differently at the end of an array
_WIDE_DB = 60  # beyond the means and 0 dB, for links too weak to carry any bits in the sample
_HIGHEST = 1e100  # of a rate or a cost; sums of such numbers are still finite
_MOST_RATES = 64  # distinct ones, in a model whose rates are fixed
_FINEST_FRACTION = 1000  # the smallest rate is at most this many steps
_INFINITE_COST = (
    "To rule a transmission out in some frames, give it a rate of 0 and a finite cost there, with "
    "np.where. Otherwise look for a division by 0."
)
_INFINITE_RATE = (
    "Look for a division by 0. For a hop with no limit, give a rate as large as its buffer."
)


class CheckedModel:
    """Making one tries the model on a fixed sample of frames, and refuses what cannot be right.

    Attributes:
        layout: Its links, buffers and transmissions.
        probe: Its numbers (columns, frames) on that sample. The columns are each transmission's
            rates, then minus its cost if it has one.
    """

    def __init__(self, model: SystemModel, name: str) -> None:
        self.model, self.name = model, name
        with checks.blaming(f"System model {name}"):
            links, buffers = checked_links(self._read("links")), self._read("buffers")
            means = 10 ** (np.array(list(links.values())) / 10)
            shape = len(means), min(_PROBE_FRAMES, _PROBE_GAINS // len(means))
            self._snrs = means[:, None] * np.random.default_rng(0).standard_exponential(shape)
            actions, _ = call_model(model, list(links), self._snrs.copy())
            self.layout = Layout(links, checked_buffers(buffers), actions)
            self.layout.check_actions()
            # For each column: its transmission's name, and its flow's route or None for a cost.
            self._owners = [
                (action.name, route)
                for action in actions
                for route in (*action.routes, None)[: action.columns]
            ]
            self._is_cost = np.array([route is None for _, route in self._owners], dtype=bool)
            self.probe = self._numbers(self._snrs.copy())
            self._check_each_alone()
            self._check_bits_can_pass()
        self.check_unchanged()

    def summary(self) -> list[float]:
        """Two means of `probe`, each with random weights, so that any change in it shows."""
        weights = np.random.default_rng(3).random((2, *self.probe.shape))
        return [float(f"{(self.probe * own).sum() / max(own.size, 1):.10g}") for own in weights]

    def numbers(self, snrs: Floats) -> Floats:
        """(columns, frames), as in `probe`, at linear SNRs (frames, links)."""
        with checks.blaming(f"System model {self.name}"):
            block = np.empty((snrs.shape[1], len(snrs) + _WITNESSES))
            block[:, :-_WITNESSES], block[:, -_WITNESSES:] = snrs.T, self._snrs[:, :_WITNESSES]
            numbers = self._numbers(block)
            self._check_same(numbers[:, -_WITNESSES:], self.probe[:, :_WITNESSES])
        return numbers[:, :-_WITNESSES]

    def check_unchanged(self) -> None:
        """Refuse unless the sample's frames have the same numbers in other blocks and orders."""
        frames = np.random.default_rng(1).permutation(self._snrs.shape[1])
        for block in np.split(frames, [3]):
            numbers = self.numbers(self._snrs.T[block])
            with checks.blaming(f"System model {self.name}"):
                self._check_same(numbers, self.probe[:, block])

    @functools.cached_property
    def has_fixed_rates(self) -> bool:
        """Whether all rates are from a short list, and do not follow the SNR smoothly."""
        return len(np.unique(self.probe[~self._is_cost])) <= _MOST_RATES

    @functools.cached_property
    def rate_step(self) -> float | None:
        """The largest step that all rates into and out of buffers are multiples of, if any."""
        moves = [route is not None and route != (None, None) for _, route in self._owners]
        rates = np.unique(self.probe[moves])
        if len(rates) <= _MOST_RATES and self._wide_probe is not None:
            rates = np.union1d(rates, self._wide_probe[moves])
        return common_step(rates[rates > 0].tolist()) if len(rates) <= _MOST_RATES else None

    @functools.cached_property
    def _wide_probe(self) -> Floats | None:
        """As `probe`, at SNRs far from the means, which shows rates that are seldom reached."""
        means_db = np.array(list(self.layout.links.values()))[:, None]
        limits = np.minimum(means_db, 0) - _WIDE_DB, np.maximum(means_db, 0) + _WIDE_DB
        snrs_db = np.random.default_rng(2).uniform(*limits, self._snrs.shape)
        try:
            return self._numbers(10 ** (snrs_db / 10))
        except InputError:  # the model need not hold so far from its means
            return None

    def _read(self, attribute: str) -> object:
        try:
            return getattr(self.model, attribute)
        except Exception as error:
            if hasattr(type(self.model), attribute):
                raise explained(error, f"While reading {attribute}") from error
            return None  # which the checks refuse, with an example

    def _numbers(self, snrs: Floats) -> Floats:
        actions, columns = call_model(self.model, list(self.layout.links), snrs)
        if actions != self.layout.actions:
            raise _list_changed(self.layout.actions, actions)
        numbers = np.empty((len(columns), snrs.shape[1]))
        for row, column in zip(numbers, columns, strict=True):
            row[:] = column
        lowest = np.where(self._is_cost, -_HIGHEST, 0)
        if not (np.all(numbers.min(axis=1) >= lowest) and numbers.max(initial=0) <= _HIGHEST):
            wrong = ~((numbers >= lowest[:, None]) & (numbers <= _HIGHEST))  # NaN is wrong too
            column, frame = np.argwhere(wrong)[0]
            raise self._bad_number(column, numbers[column, frame], snrs[:, frame])
        numbers[self._is_cost] *= -1
        return numbers

    def _bad_number(self, column: int, value: float, snrs: Floats) -> InputError:
        name, route = self._owners[column]
        if math.isnan(value):
            kind, remedy = "NaN", "Look for 0 / 0, or the logarithm or root of a negative number."
        elif route is not None and -math.inf < value < 0:
            kind, remedy = "negative", "Write np.maximum(rate, 0) if it should then carry nothing."
        elif math.isfinite(value):
            kind, remedy = "too large", f"Choose a unit that keeps it within {_HIGHEST:g}."
        elif value < 0:
            kind, remedy = "infinite", "Look for a division by 0, or the logarithm of 0."
        else:
            kind, remedy = "infinite", _INFINITE_COST if route is None else _INFINITE_RATE
        pairs = itertools.islice(zip(self.layout.links, snrs, strict=True), 8)
        where = ", ".join(f"{link} = {snr:.4g}" for link, snr in pairs)
        return InputError(
            f"Transmission {name!r} has a {'cost' if route is None else 'rate'} that is {kind} "
            f"({value:.4g}), in a frame with the linear SNRs {where}. {remedy}"
        )

    def _check_same(self, numbers: Floats, expected: Floats) -> None:
        differs = np.abs(numbers - expected) > _ROUNDING * (np.abs(expected) + _ROUNDING)
        if differs.any():
            name, route = self._owners[differs.any(axis=1).argmax()]
            raise InputError(
                f"Transmission {name!r} gave one frame another {'rate' if route else 'cost'} in "
                "another block of frames. It may depend only on that frame's SNRs. np.min([a, b]), "
                "np.max, np.sum and np.mean mix the frames: write np.minimum(a, b), or give "
                "axis=0. Draw nothing at random, and keep nothing between calls. If you edited the "
                "model or a value that it reads, make the environment again."
            )

    def _check_each_alone(self) -> None:
        """A threshold on a minimum or a sum over frames is the same in all blocks but tiny ones."""
        for frame in range(_TRIED_ALONE):
            twice = [frame, frame]  # with one frame, an array could pass for a number
            self._check_same(self._numbers(self._snrs[:, twice]), self.probe[:, twice])

    def _check_bits_can_pass(self) -> None:
        """A flow counts only if its rate is above 0 in some frame."""
        carries = np.count_nonzero(self.probe, axis=1) > 0
        if not carries[~self._is_cost].all():
            carries |= self._wide_probe is None or self._wide_probe.any(axis=1)
        routes = [route for _, route in itertools.compress(self._owners, carries) if route]
        check_bits_can_pass(list(self.layout.buffers), routes)


def common_step(values: Sequence[float]) -> float | None:
    """The largest number that all these positive values are whole multiples of, if any."""
    if not values:
        return None
    least = min(values)
    ratios = [fractions.Fraction(v / least).limit_denominator(_FINEST_FRACTION) for v in values]
    steps = math.lcm(*(ratio.denominator for ratio in ratios))
    is_exact = np.allclose(np.array(ratios, dtype=float) * least, values, rtol=1e-12, atol=0)
    return least / steps if is_exact and steps <= _FINEST_FRACTION else None


def _list_changed(before: Sequence[Action], now: Sequence[Action]) -> InputError:
    old, new = next(pair for pair in itertools.zip_longest(before, now) if pair[0] != pair[1])
    return InputError(
        f"Its list of transmissions changed between calls, at {(old or new).name!r}. Yield the "
        "same ones, with the same flows, in the same order every time. Where one cannot be used in "
        "a frame, give it a rate of 0 there, with np.where."
    )
