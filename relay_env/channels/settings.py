"""The settings that every network has, however its nodes are connected."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from relay_env import checks
from relay_env.checks import InputError, refuse
from relay_env.inputs.links import MAX_USERS
from relay_env.numerics.arrays import Floats

MAX_CSI_DELAY = 10_000
SHADOWING_FIELDS = ("shadowing_db", "show_means", "shadowing_draw")
_MOST_SHADOWING_DB = 20
WIDEST_DRAW = 6.0  # standard deviations. Draws are cut there, so that observations have bounds.


class _DefaultSpan(tuple):
    """The type of the default `trace_span`, which tells it from a (0, 1) that the user gave."""


WHOLE_TRACE = _DefaultSpan((0.0, 1.0))


class ChannelSettings:
    """The base of `Scenario` and of a system model's scenario, which are frozen dataclasses."""

    correlation: float
    rician_k: float | tuple[float, ...]
    csi_delay: int
    delay_penalty: float
    trace: Any
    trace_span: tuple[float, float]
    channel: Any
    shadowing_db: float
    show_means: bool
    shadowing_draw: tuple[float, ...] | None
    system_model: Any = None  # a `NamedModel`, in a system model's scenario

    @property
    def mean_gains(self) -> Floats:
        """Each link's linear mean gain, before any shadowing."""
        raise NotImplementedError

    @property
    def is_random(self) -> bool:
        """Whether each reset draws a new network."""
        return bool(self.shadowing_db) and self.shadowing_draw is None

    def shadowing_factors(self, draws: Floats | None = None) -> Floats:
        """What these draws, or else `shadowing_draw`, multiply each link's gains by."""
        draws = np.array(self.shadowing_draw or 0.0) if draws is None else draws
        return 10 ** (self.shadowing_db * draws / 10)

    @property
    def traffic_fields(self) -> list[str]:
        """The names of the traffic fields that were given a value."""
        return []

    @property
    def independent_frames(self) -> bool:
        """Whether frames are independent and seen without delay, so that the optimum is known."""
        return not (self.correlation or self.csi_delay or self.trace or self.channel is not None)

    @property
    def trace_rows(self) -> slice:
        """The rows that `trace_span` selects."""
        return self.trace.rows(self.trace_span)

    @property
    def span_was_given(self) -> bool:
        """Whether `trace_span` was given a value, even one that equals its default."""
        return not isinstance(self.trace_span, _DefaultSpan)

    def _as_json(self, names: Iterable[str]) -> dict[str, Any]:
        """These fields as strict JSON. A trace stands as its digest, a channel as its name.

        Shadowing is left out unless it is used, so that what was stored without it stays the same.
        """
        values = {
            n: getattr(self, n) for n in names if n not in SHADOWING_FIELDS or getattr(self, n)
        }
        values["trace"] = self.trace and self.trace.digest
        if not isinstance(self.channel, str | None):
            values["channel"] = f"{type(self.channel).__module__}:{type(self.channel).__name__}"
        return {
            name: list(value) if isinstance(value, tuple) else "inf" if value == math.inf else value
            for name, value in values.items()
        }

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _set_number(self, name: str, low: float, high: float, hint: str = "") -> None:
        self._set(name, checks.number(name, getattr(self, name), low, high, hint))

    def _set_one_or_each(self, name: str, count: int, each: str, *limits: Any) -> None:
        """Check a field that takes one value or `count`. Equal values are stored as one."""
        values = checks.number_list(name, getattr(self, name), 2 * MAX_USERS + 1, *limits)
        if len(values) not in (1, count):
            raise refuse(name, list(values), f"give one value, or {count}: one for each {each}.")
        self._set(name, values[0] if len(set(values)) == 1 else values)

    def _shadowing_differences(self, other: "ChannelSettings") -> list[str]:
        """A phrase if the observation's last entries mean something else in `other`."""
        if self.show_means and self.shadowing_db != other.shadowing_db:
            return [f"shadowing_db = {self.shadowing_db} (here {other.shadowing_db})"]
        return []

    def _check_shadowing(self, links: int) -> None:
        self._set_number("shadowing_db", 0, _MOST_SHADOWING_DB, "It is a standard deviation in dB.")
        self._set("show_means", checks.flag("show_means", self.show_means))
        if self.shadowing_db and self.trace is not None:
            raise refuse("shadowing_db", self.shadowing_db, "a trace sets the gains. Give one.")
        if self.shadowing_draw is not None:
            limits = -WIDEST_DRAW, WIDEST_DRAW, "It is in standard deviations."
            draw = checks.number_list("shadowing_draw", self.shadowing_draw, links, *limits)
            if len(draw) != links or not self.shadowing_db:
                raise refuse("shadowing_draw", draw, f"give {links} values, and shadowing_db.")
            self._set("shadowing_draw", draw)

    def _check_channel_fields(self, links: int) -> None:
        """Check the fields that any network has. Of the network, it needs only `links`."""
        self._check_shadowing(links)
        self._set_number("delay_penalty", 0, 1e6)
        self._set_number("correlation", 0, 1)
        if self.correlation == 1:
            raise refuse("correlation", 1, "it must be below 1, or the channel never changes.")
        self._set_one_or_each("rician_k", links, "link", 0, 1e6, "K is linear.")
        self._set("csi_delay", checks.whole_number("csi_delay", self.csi_delay, 0, MAX_CSI_DELAY))
        models = [name for name in ("trace", "channel") if getattr(self, name) is not None]
        models += [name for name in ("correlation", "rician_k") if getattr(self, name)][:1]
        if len(models) > 1:
            raise InputError(f"{' and '.join(models)} each set the channel model. Give one.")
        if not isinstance(self.channel, str | None) and not hasattr(self.channel, "draw"):
            raise refuse("channel", self.channel, "give an object with draw(), or module:name.")
        span = checks.number_list("trace_span", self.trace_span, 2, 0, 1)
        if len(span) != 2 or span[0] >= span[1]:
            raise refuse("trace_span", self.trace_span, "give two rising shares, such as 0, 0.7.")
        if self.span_was_given:
            self._set("trace_span", span)
        if self.trace is None and span != (0, 1):
            raise refuse("trace_span", span, "it needs a trace.")
        if self.trace and self.trace_rows.start == self.trace_rows.stop:
            raise refuse("trace_span", span, "it holds no row. Widen it, or use a longer trace.")
