"""A model of plain flows, with every number that it gives checked before compiled code sees it."""

import fractions
import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from relay_env import checks
from relay_env.checks import InputError
from relay_env.models.calling import Named, call_model, mixes_frames
from relay_env.models.definition import SystemModel
from relay_env.models.layout import (
    HIGHEST,
    Layout,
    check_bits_can_pass,
    list_changed,
    what_is_wrong,
)
from relay_env.numerics.arrays import Floats

_PROBE_FRAMES, _PROBE_GAINS = 2048, 2**17  # most in the fixed sample that a model is tried on
_WITNESSES = 8  # frames of that sample that ride along in every block, to be compared
_TRIED_ALONE = 48  # frames of that sample that are each given a block of their own
ROUNDING = 1e-9  # NumPy's functions may round differently at the end of an array
_WIDE_DB = 60  # beyond the means and 0 dB, for links too weak to carry any bits in the sample
MOST_RATES = 64  # distinct ones, in a model whose rates are fixed
_FINEST_FRACTION = 1000  # the smallest rate is at most this many steps


class CheckedModel:
    """Making one tries the model on a fixed sample of frames, and refuses what cannot be right.

    Attributes:
        layout: Its links, buffers and transmissions.
        probe: Its numbers (columns, frames) on that sample. The columns are each transmission's
            rates, then minus its cost if it has one.
    """

    def __init__(self, model: SystemModel, layout: Layout) -> None:
        self.model, self.layout, self.name = model, layout, type(model).__name__
        with checks.blaming(f"System model {self.name}"):
            means = 10 ** (np.array(list(layout.links.values())) / 10)
            shape = len(means), min(_PROBE_FRAMES, _PROBE_GAINS // len(means))
            self._snrs = means[:, None] * np.random.default_rng(0).standard_exponential(shape)
            # For each column: its transmission's name, and its flow's route or None for a cost.
            self._owners = [
                (action.name, route)
                for action in layout.actions
                for route in (*action.routes, None)[: action.columns]
            ]
            self._is_cost = np.array([route is None for _, route in self._owners], dtype=bool)
            self.probe = self._numbers(self._snrs.copy())
            self._check_each_alone()
            self._check_bits_can_pass()
        self.check_unchanged()

    def summary(self) -> list[float]:
        """Two means of `probe`, so that any change in it shows."""
        return weighted_means(self.probe)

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
        return len(np.unique(self.probe[~self._is_cost])) <= MOST_RATES

    @property
    def stepwise(self) -> bool:
        """Whether the rows of `numbers` take few values, as in `CheckedStateModel`."""
        return self.has_fixed_rates

    @functools.cached_property
    def rate_step(self) -> float | None:
        """The largest step that all rates into and out of buffers are multiples of, if any."""
        moves = [route is not None and route != (None, None) for _, route in self._owners]
        rates = np.unique(self.probe[moves])
        if len(rates) <= MOST_RATES and self._wide_probe is not None:
            rates = np.union1d(rates, self._wide_probe[moves])
        return common_step(rates[rates > 0].tolist()) if len(rates) <= MOST_RATES else None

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

    def _numbers(self, snrs: Floats) -> Floats:
        snr = Named("link", self.layout.links, snrs)
        actions, columns = call_model(self.model, snr, snrs.shape[1])
        if actions != self.layout.actions:
            raise list_changed(self.layout.actions, actions)
        numbers = np.empty((len(columns), snrs.shape[1]))
        for row, column in zip(numbers, columns, strict=True):
            row[:] = column
        lowest = np.where(self._is_cost, -HIGHEST, 0)
        if not (np.all(numbers.min(axis=1) >= lowest) and numbers.max(initial=0) <= HIGHEST):
            wrong = ~((numbers >= lowest[:, None]) & (numbers <= HIGHEST))  # NaN is wrong too
            column, frame = np.argwhere(wrong)[0]
            raise self._bad_number(column, numbers[column, frame], snrs[:, frame])
        numbers[self._is_cost] *= -1
        return numbers

    def _bad_number(self, column: int, value: float, snrs: Floats) -> InputError:
        name, route = self._owners[column]
        kind, remedy = what_is_wrong(value, route is not None)
        pairs = itertools.islice(zip(self.layout.links, snrs, strict=True), 8)
        where = ", ".join(f"{link} = {snr:.4g}" for link, snr in pairs)
        return InputError(
            f"Transmission {name!r} has a {'cost' if route is None else 'rate'} that is {kind} "
            f"({value:.4g}), in a frame with the linear SNRs {where}. {remedy}"
        )

    def _check_same(self, numbers: Floats, expected: Floats) -> None:
        differs = np.abs(numbers - expected) > ROUNDING * (np.abs(expected) + ROUNDING)
        if differs.any():
            name, route = self._owners[differs.any(axis=1).argmax()]
            raise mixes_frames(f"Transmission {name!r}", "rate" if route else "cost")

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


def weighted_means(values: Floats) -> list[float]:
    """Two means, each with random weights, to ten digits."""
    weights = np.random.default_rng(3).random((2, *values.shape))
    return [float(f"{(values * own).sum() / max(own.size, 1):.10g}") for own in weights]
