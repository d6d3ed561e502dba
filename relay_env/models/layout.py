"""The part of a system model that is plain data: its links, its state and its transmissions."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from relay_env import checks
from relay_env.checks import InputError
from relay_env.frame.flows import DESTINATION, ORIGIN, reached_from
from relay_env.inputs.links import HIGHEST_GAIN_DB, LOWEST_GAIN_DB
from relay_env.models.state.declarations import Limit, Variable
from relay_env.numerics.arrays import Floats, Ints

MAX_LINKS, MAX_BUFFERS, MAX_TRANSMISSIONS = 1024, 128, 4096
MAX_FLOWS = 64  # in one transmission
MAX_RATES = 8192  # transmissions × the most flows that one has; solvers hold that many a frame
HIGHEST = 1e100  # of a rate or a cost, in compiled code too; sums of such numbers are still finite
_LIKELY_MEAN_DB = 50  # a higher mean SNR is rare in a paper, and may be a linear ratio
_INFINITE_COST = (
    "To rule a transmission out in some frames, give it allowed=, or a rate of 0 and a finite cost "
    "there, with np.where. Otherwise look for a division by 0."
)
_INFINITE_RATE = (
    "Look for a division by 0. For a hop with no limit, give a rate as large as its buffer."
)

Route = tuple[str | None, str | None]  # a flow's `source` and `into`
# What one of a transmission's numbers is: the keyword that gave it, and the flow's place or the
# name that it is for, if any. Examples are ("rate", "0"), ("success", "") and ("sets", "battery").
Role = tuple[str, str]


class Action(NamedTuple):
    """A transmission without its numbers."""

    name: str
    routes: tuple[Route, ...]
    has_cost: bool
    extras: tuple[Role, ...] = ()  # its numbers other than the rates and the cost
    flow_names: tuple[str | None, ...] = ()  # empty if no flow has one

    @property
    def columns(self) -> int:
        """How many rates and costs it has in a frame."""
        return len(self.routes) + self.has_cost

    @property
    def roles(self) -> list[Role]:
        """Its numbers in a frame: each flow's rate, any cost, and then the extras."""
        rates = [("rate", str(flow)) for flow in range(len(self.routes))]
        return [*rates, *[("cost", "")] * self.has_cost, *self.extras]


@dataclasses.dataclass(frozen=True)
class Layout:
    links: Mapping[str, float]  # mean SNRs in dB
    buffers: Mapping[str, float]  # sizes in bits per symbol
    actions: Sequence[Action]
    variables: Mapping[str, Variable] = dataclasses.field(default_factory=dict)
    events: Mapping[str, str] = dataclasses.field(default_factory=dict)  # each law, in words
    reads_state: bool = False  # whether `transmissions` takes the state
    has_between_frames: bool = False
    limits: tuple[Limit, ...] = ()
    remarks: tuple[str, ...] = ()  # on declarations that have no effect; they are not stored

    @functools.cached_property
    def state_names(self) -> list[str]:
        return [*self.buffers, *self.variables]

    @functools.cached_property
    def state_kinds(self) -> list[Any]:
        """The NumPy type in which the model is given each level and variable."""
        kinds = [float] * len(self.buffers) + [each.kind for each in self.variables.values()]
        return list(map(np.dtype, kinds))

    @property
    def start(self) -> Floats:
        """The first state: empty buffers, and each variable at its first value."""
        firsts = [variable.start for variable in self.variables.values()]
        return np.array([0.0] * len(self.buffers) + firsts, dtype=np.float64)

    @functools.cached_property
    def measures(self) -> list[str]:
        """The names of the named flows, and then of the measures."""
        flows = [name for each in self.actions for name in each.flow_names if name is not None]
        return list(dict.fromkeys([*flows, *(s for _, r, s in self.owners() if r == "measures")]))

    @property
    def delivers(self) -> bool:
        """Whether any flow leads to a destination."""
        return any(into is None for action in self.actions for _, into in action.routes)

    @property
    def is_flow_only(self) -> bool:
        """Whether it has flows, and its state is buffers that only they touch. Prices suit it."""
        return self.delivers and not (self.variables or self.reads_state or self.has_between_frames)

    @functools.cached_property
    def is_plain(self) -> bool:
        """Whether it has only links, buffers, rates and costs, which are worked out ahead."""
        has_extras = any(action.extras or action.flow_names for action in self.actions)
        has_state = self.variables or self.reads_state or self.has_between_frames
        has_bits = self.links and (self.buffers or self.delivers)
        return bool(has_bits) and not (has_extras or has_state or self.limits)

    def owners(self) -> list[tuple[str, str, str]]:
        """For each of a frame's numbers: its transmission's name, and its `Role`."""
        return [(action.name, *role) for action in self.actions for role in action.roles]

    def routes(self) -> Ints:
        """(transmissions, most rates and costs, 2), padded as in `FlowProtocol.routes`."""
        places: dict[str | None, int] = {name: place for place, name in enumerate(self.buffers)}
        most = max(1, *(action.columns for action in self.actions))
        routes = np.tile([ORIGIN, DESTINATION], (len(self.actions), most, 1))
        for own, action in zip(routes, self.actions, strict=True):
            for flow, (source, into) in enumerate(action.routes):
                own[flow] = places.get(source, ORIGIN), places.get(into, DESTINATION)
        return routes

    def to_dict(self) -> dict[str, Any]:
        """As strict JSON values. What a model does not use is left out."""
        optional = {
            "variables": {name: variable.to_dict() for name, variable in self.variables.items()},
            "events": dict(self.events),
            "reads_state": self.reads_state,
            "has_between_frames": self.has_between_frames,
            "limits": list(map(list, self.limits)),
        }
        return {
            "links": dict(self.links),
            "buffers": {n: "inf" if size == math.inf else size for n, size in self.buffers.items()},
            "transmissions": [
                {"name": name, "flows": list(map(list, routes)), "has_cost": has_cost}
                | _used({"extras": list(map(list, extras)), "flow_names": list(flow_names)})
                for name, routes, has_cost, extras, flow_names in self.actions
            ],
        } | _used(optional)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        try:
            actions = [
                Action(
                    each["name"],
                    tuple(map(tuple, each["flows"])),
                    bool(each["has_cost"]),
                    tuple(map(tuple, each.get("extras", ()))),
                    tuple(each.get("flow_names", ())),
                )
                for each in stored["transmissions"]
            ]
            layout = cls(
                checked_links(stored["links"]),
                checked_buffers(stored["buffers"]),
                actions,
                {n: Variable.from_dict(n, each) for n, each in stored.get("variables", {}).items()},
                dict(stored.get("events", {})),
                bool(stored.get("reads_state")),
                bool(stored.get("has_between_frames")),
                tuple(Limit(*each) for each in stored.get("limits", ())),
            )
            layout.check_actions()
            layout.check_names([limit.name for limit in layout.limits])
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(f"The description of a system model is damaged: {error!r}") from error
        return layout

    def notes(self, shift_db: float) -> list[str]:
        """Warnings about values that are allowed, but are probably not what their author meant."""
        stated = {name: mean - shift_db for name, mean in self.links.items()}
        strong = {name: mean for name, mean in stated.items() if mean > _LIKELY_MEAN_DB}
        if not strong:
            return list(self.remarks)
        name, mean = next(iter(strong.items()))
        others = f", and {len(strong) - 1} more are over {_LIKELY_MEAN_DB} dB" * (len(strong) > 1)
        return [
            *self.remarks,
            f"The link {name} has a mean SNR of {mean:g} dB{others}. Means are in dB: if you meant "
            f"a ratio of {mean:g}, write {10 * math.log10(mean):.3g}.",
        ]

    def check_actions(self, line_of: Callable[[str], str] = lambda name: "") -> None:
        """Refuse repeated or unknown names, and routes that make no sense.

        `line_of` gives the user's line that makes a transmission, to end a message with.
        """
        names: set[str] = set()
        for action in self.actions:
            name, routes = action.name, action.routes
            if name in names:
                raise InputError(f"Two transmissions are named {name!r}. Give each its own name.")
            names.add(name)
            if len(routes) > MAX_FLOWS:
                raise InputError(
                    f"Transmission {name!r} has {len(routes):,} flows. The limit is {MAX_FLOWS}."
                )
            for source, into in routes:
                self._check_route(name, source, into)
            for role, subject in action.extras:
                if fault := self._fault_in(action, role, subject):
                    raise InputError(f"Transmission {name!r} {fault}{line_of(name)}")
        most = max(action.columns for action in self.actions)
        if most * len(self.actions) > MAX_RATES:
            raise InputError(
                f"It has {len(self.actions):,} transmissions of up to {most} rates and costs. The "
                f"limit on their product is {MAX_RATES:,}."
            )

    def check_names(self, limited: Sequence[str]) -> None:
        """Refuse a name with two meanings, and any of the `limited` names that has none."""
        measured = {subject for _, role, subject in self.owners() if role == "measures"}
        flows = {name for action in self.actions for name in action.flow_names} - {None}
        names = [*self.state_names, *measured, *flows]
        for name in names:
            if not (isinstance(name, str) and name):
                raise checks.refuse("The name of a flow or a measure", name, "give some text.")
            if names.count(name) > 1:
                raise InputError(
                    f"{name!r} names two of: a buffer, a variable, a measure and a flow. Each has "
                    "a mean under its name, so rename one."
                )
        for name in limited:
            alike = [own for own in measured | flows if checks.folded(own) == checks.folded(name)]
            if len(alike) > 1 and len(name) > 2:
                raise InputError(
                    f"It has {' and '.join(sorted(map(repr, alike)))}. Spell it one way."
                )
            if name not in names:
                raise InputError(
                    f"It has a limit on {name!r}, which is no measure, named flow, buffer or "
                    f"variable. {checks.suggestion(name, [*self.state_names, *self.measures])}"
                )

    def _fault_in(self, action: Action, role: str, subject: str) -> str | None:
        if role == "worth" and action.routes[int(subject)][1] is not None:
            return "gives a worth to bits that enter a buffer. Give it where they are delivered."
        if role not in ("sets", "on_success") or subject in self.variables:
            return None
        if subject in self.buffers:
            return (
                f"has the buffer {subject!r} in {role}. Bits move by a Flow, and arrive or are "
                "dropped in between_frames."
            )
        known = (
            checks.suggestion(subject, self.variables) if self.variables else "Declare it there."
        )
        return f"has {subject!r} in {role}, which is not in variables. {known}"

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


def _used(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value}


def checked_links(links: object, shift_db: float = 0) -> dict[str, float]:
    given = named("links", links, "{'S-R': 15, 'R-D': 10}: each link's mean SNR in dB", MAX_LINKS)
    limits = LOWEST_GAIN_DB - shift_db, HIGHEST_GAIN_DB - shift_db, "It is a mean SNR in dB."
    return {
        n: checks.number(f"links[{n!r}]", mean, *limits) + shift_db for n, mean in given.items()
    }


def checked_buffers(buffers: object) -> dict[str, float]:
    example = "{'R': 10}: each buffer's size in bits per symbol"
    given = named("buffers", buffers, example, MAX_BUFFERS)
    return {name: checks.buffer_size(f"buffers[{name!r}]", size) for name, size in given.items()}


def named(field: str, value: object, example: str, most: int) -> Mapping[str, Any]:
    """A model's attribute `field`, which must map at most so many names to values."""
    if not (isinstance(value, Mapping) and all(isinstance(name, str) for name in value)):
        remedy = f"give a class attribute or a @property with a dict such as {example}."
        raise checks.refuse(field, value, remedy)
    if len(value) > most:
        raise InputError(f"It has {len(value):,} {field}. The limit is {most:,}.")
    return value


def check_bits_can_pass(buffers: Sequence[str], routes: Sequence[Route]) -> None:
    """Refuse a model unless bits can get from a sender to every buffer, and on to a destination."""
    if not any(into is None for _, into in routes):
        raise InputError(
            "No transmission delivers anything. Give one a flow that has a rate above 0 and no "
            "`into`, such as Flow(rate, source='R')."
        )
    check_buffers_are_used(buffers, routes)


def check_buffers_are_used(buffers: Sequence[str], routes: Sequence[Route]) -> None:
    """Refuse a buffer that bits cannot enter from outside, or cannot leave for good."""
    filled = reached_from(None, routes)
    emptied = reached_from(None, [(into, source) for source, into in routes])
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


def what_is_wrong(value: float, is_rate: bool) -> tuple[str, str]:
    """A word for a rate or a cost that cannot be, and a remedy."""
    if math.isnan(value):
        return "NaN", "Look for 0 / 0, or the logarithm or root of a negative number."
    if is_rate and -math.inf < value < 0:
        return "negative", "Write np.maximum(rate, 0) if it should then carry nothing."
    if math.isfinite(value):
        return "too large", f"Choose a unit that keeps it within {HIGHEST:g}."
    if value < 0:
        return "infinite", "Look for a division by 0, or the logarithm of 0."
    return "infinite", _INFINITE_RATE if is_rate else _INFINITE_COST


def list_changed(before: Sequence[Action], now: Sequence[Action]) -> InputError:
    """The error for a model that gave two different lists of transmissions."""
    old, new = next(pair for pair in itertools.zip_longest(before, now) if pair[0] != pair[1])
    return InputError(
        f"Its list of transmissions changed between calls, at {(old or new).name!r}. Yield the "
        "same ones, with the same flows and keywords, in the same order every time. Where one "
        "cannot be used in a frame, say so with allowed=, or give it a rate of 0 with np.where."
    )
