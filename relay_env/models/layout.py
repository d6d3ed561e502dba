"""The part of a system model that is plain data: its links, its buffers and its flows' routes."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

from relay_env import checks
from relay_env.checks import InputError
from relay_env.frame.flows import reached_from
from relay_env.inputs.links import HIGHEST_GAIN_DB, LOWEST_GAIN_DB

MAX_LINKS, MAX_BUFFERS, MAX_TRANSMISSIONS = 1024, 128, 4096
MAX_FLOWS = 64  # in one transmission
MAX_RATES = 8192  # transmissions × the most flows that one has; solvers hold that many a frame
_LIKELY_MEAN_DB = 50  # a higher mean SNR is rare in a paper, and may be a linear ratio

Route = tuple[str | None, str | None]  # a flow's `source` and `into`


class Action(NamedTuple):
    """A transmission without its numbers."""

    name: str
    routes: tuple[Route, ...]
    has_cost: bool

    @property
    def columns(self) -> int:
        """How many numbers it has in a frame: each flow's rate, then any cost."""
        return len(self.routes) + self.has_cost


@dataclasses.dataclass(frozen=True)
class Layout:
    links: Mapping[str, float]  # mean SNRs in dB
    buffers: Mapping[str, float]  # sizes in bits per symbol
    actions: Sequence[Action]

    def to_dict(self) -> dict[str, Any]:
        """As strict JSON values."""
        return {
            "links": dict(self.links),
            "buffers": {n: "inf" if size == math.inf else size for n, size in self.buffers.items()},
            "transmissions": [
                {"name": name, "flows": list(map(list, routes)), "has_cost": has_cost}
                for name, routes, has_cost in self.actions
            ],
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        try:
            actions = [
                Action(each["name"], tuple(map(tuple, each["flows"])), bool(each["has_cost"]))
                for each in stored["transmissions"]
            ]
            layout = cls(
                checked_links(stored["links"]), checked_buffers(stored["buffers"]), actions
            )
            layout.check_actions()
        except (KeyError, TypeError) as error:
            raise InputError(f"The description of a system model is damaged: {error!r}") from error
        return layout

    def notes(self) -> list[str]:
        """Warnings about values that are allowed, but are probably not what their author meant."""
        strong = {name: mean for name, mean in self.links.items() if mean > _LIKELY_MEAN_DB}
        if not strong:
            return []
        name, mean = next(iter(strong.items()))
        others = f", and {len(strong) - 1} more are over {_LIKELY_MEAN_DB} dB" * (len(strong) > 1)
        return [
            f"The link {name} has a mean SNR of {mean:g} dB{others}. Means are in dB: if you meant "
            f"a ratio of {mean:g}, write {10 * math.log10(mean):.3g}."
        ]

    def check_actions(self) -> None:
        """Refuse repeated names, and routes that make no sense."""
        names: set[str] = set()
        for name, routes, _ in self.actions:
            if name in names:
                raise InputError(f"Two transmissions are named {name!r}. Give each its own name.")
            names.add(name)
            if len(routes) > MAX_FLOWS:
                raise InputError(
                    f"Transmission {name!r} has {len(routes):,} flows. The limit is {MAX_FLOWS}."
                )
            for source, into in routes:
                self._check_route(name, source, into)
        most = max(action.columns for action in self.actions)
        if most * len(self.actions) > MAX_RATES:
            raise InputError(
                f"It has {len(self.actions):,} transmissions of up to {most} rates and costs. The "
                f"limit on their product is {MAX_RATES:,}."
            )

    def _check_route(self, name: str, source: str | None, into: str | None) -> None:
        for end in (source, into):
            if not (end is None or (isinstance(end, str) and end in self.buffers)):
                raise InputError(
                    f"Transmission {name!r} uses the buffer {end!r}, which is not in buffers. "
                    f"{checks.suggestion(end, self.buffers)} Leave out source for a sender that "
                    "always has data, and into for bits that are delivered."
                )
        if source is not None and source == into:
            raise InputError(
                f"Transmission {name!r} has a flow from {source!r} into itself. To receive and "
                f"send at once, write two: Flow(…, into={into!r}) and Flow(…, source={source!r})."
            )


def checked_links(links: object) -> dict[str, float]:
    named = _named("links", links, "{'S-R': 15, 'R-D': 10}: each link's mean SNR in dB", MAX_LINKS)
    if not named:
        raise InputError("links is empty. Give at least one, such as {'S-R': 15}.")
    limits = LOWEST_GAIN_DB, HIGHEST_GAIN_DB, "It is a mean SNR in dB."
    return {name: checks.number(f"links[{name!r}]", mean, *limits) for name, mean in named.items()}


def checked_buffers(buffers: object) -> dict[str, float]:
    example = "{'R': 10}: each buffer's size in bits per symbol"
    named = _named("buffers", buffers, example, MAX_BUFFERS)
    return {name: checks.buffer_size(f"buffers[{name!r}]", size) for name, size in named.items()}


def _named(field: str, value: object, example: str, most: int) -> Mapping[str, object]:
    if not (isinstance(value, Mapping) and all(isinstance(name, str) for name in value)):
        remedy = f"give a class attribute or a @property with a dict such as {example}."
        raise checks.refuse(field, value, remedy)
    if len(value) > most:
        raise InputError(f"It has {len(value):,} {field}. The limit is {most:,}.")
    return value


def check_bits_can_pass(buffers: Sequence[str], routes: Sequence[Route]) -> None:
    """Refuse a model unless bits can get from a sender to every buffer, and on to a destination."""
    filled = reached_from(None, routes)
    emptied = reached_from(None, [(into, source) for source, into in routes])
    if not any(into is None for _, into in routes):
        raise InputError(
            "No transmission delivers anything. Give one a flow that has a rate above 0 and no "
            "`into`, such as Flow(rate, source='R')."
        )
    for name in buffers:
        if name not in filled:
            raise InputError(
                f"Nothing fills the buffer {name!r}. Give some transmission a Flow(rate, "
                f"into={name!r}) whose rate is above 0, or take the buffer out."
            )
        if name not in emptied:
            raise InputError(
                f"Nothing drains the buffer {name!r} towards a destination. Give some transmission "
                f"a Flow(rate, source={name!r}) whose rate is above 0, or take the buffer out."
            )
