"""Call a user's functions for a block of frames, and explain whatever goes wrong in them."""

import contextlib
import inspect
import itertools
import linecache
import sys
import threading
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from types import FrameType
from typing import Any, NoReturn

import numpy as np

from relay_env import checks
from relay_env.checks import InputError
from relay_env.models.definition import NOTHING, Flow, SystemModel, Transmission
from relay_env.models.layout import MAX_TRANSMISSIONS, Action, Layout

_ONE_AT_A_TIME = threading.RLock()  # the solvers use threads, and a model may keep scratch values
_PLAIN = frozenset({int, float, bool})
_MAPPINGS = dict, Mapping  # The first is the quicker to tell.
_LEAVE_ALONE = (
    "snr, state and events must not be changed. Make a new array, as in boosted = 2 * snr['S-R']. "
    "A variable's new value goes in sets, in on_success or in the dict that between_frames returns."
)
_ON_ARRAYS = "snr[name], state[name] or events[name] is an array with a value for each frame"
# For words in one of Python's or NumPy's errors: what the user should write.
_REMEDIES = {
    "truth value of an array": (
        f"{_ON_ARRAYS}, so it cannot go in if, and, or, max or min. Write np.where(a > 3, x, y), "
        "(a > 3) & (b > 3), np.maximum(a, b) or np.minimum(a, b)."
    ),
    "converted to Python scalars": (
        f"{_ON_ARRAYS}, so it cannot go in float, int or the math module. Write np.log2(a), "
        "np.sqrt(a), np.floor(a) and so on."
    ),
    "converted to a scalar index": (
        f"{_ON_ARRAYS}. If this is np.min(a, b) or np.max(a, b), write np.minimum(a, b) or "
        "np.maximum(a, b)."
    ),
    "no attribute 'queues'": (
        "To read the buffers' levels, write transmissions(self, snr, state). Rates need not: each "
        "flow is cut to what its buffers hold and have room for."
    ),
    "read-only": _LEAVE_ALONE,
}


class Named(dict):
    """The argument `snr`, `state` or `events`. It explains a misspelt name and an assignment.

    Args:
        kind: What its names are of, such as "link".
        names: Those names.
        rows: An array for each, which is made read-only.
    """

    __slots__ = ("_kind",)

    def __init__(self, kind: str, names: Iterable[str], rows: Iterable[np.ndarray]) -> None:
        super().__init__(zip(names, rows, strict=True))
        self._kind = kind
        for row in self.values():
            row.setflags(False)

    def __missing__(self, name: str) -> NoReturn:
        known = checks.suggestion(name, self) if self else "The model declares none."
        raise _UnknownName(f"there is no {self._kind} {name!r}. {known}")

    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise InputError(_LEAVE_ALONE)

    __setitem__ = update = _refuse

    def __reduce__(self) -> tuple:  # A copy is the user's own to change.
        return dict, (dict(self),)


def named_state(layout: Layout, states: np.ndarray) -> Named:
    """The `state` argument, from states (frames, buffers + variables). Its arrays are copies."""
    rows = map(np.ndarray.astype, states.T, layout.state_kinds)
    return Named("variable or buffer", layout.state_names, rows)


class _UnknownName(InputError, KeyError):
    """It is a KeyError too, as a mapping's should be."""

    __str__ = InputError.__str__


def call_model(
    model: SystemModel, snr: Named, frames: int, state: Mapping[str, Any] | None = None
) -> tuple[list[Action], list[Any]]:
    """The model's transmissions in a block of so many frames.

    Returns them without their numbers, and then all the numbers, in the order of `Action.roles`.
    Each of those is an array over the frames, or one number.
    """
    actions: list[Action] = []
    columns: list[Any] = []
    with _ONE_AT_A_TIME, np.errstate(all="ignore"):  # the results are checked instead
        for transmission in _yielded(model, (snr,) if state is None else (snr, state), actions):
            actions.append(_taken_apart(transmission, frames, columns))
    if not 1 <= len(actions) <= MAX_TRANSMISSIONS:
        count = "no" if not actions else f"over {MAX_TRANSMISSIONS:,}"
        raise InputError(f"It yields {count} transmissions. Give 1 to {MAX_TRANSMISSIONS:,}.")
    return actions, columns


def call_between_frames(
    function: Callable[..., Any], state: Mapping[str, Any], events: Mapping[str, Any]
) -> Mapping[str, Any]:
    """What a model's `between_frames` returns."""
    with _ONE_AT_A_TIME, np.errstate(all="ignore"):
        try:
            given = function(state, events)
        except Exception as error:
            raise explained(error, "In between_frames") from error
    if not isinstance(given, _MAPPINGS):
        remedy = "return a dict of new values, such as {'battery': …}."
        raise checks.refuse("The result of between_frames", given, remedy)
    return given


def _yielded(model: SystemModel, arguments: tuple, earlier: list[Action]) -> Iterator[object]:
    try:
        given = model.transmissions(*arguments)
        if given is None or isinstance(given, Transmission):
            raise InputError("it must yield each Transmission, or return a list of them.")
        yield from itertools.islice(given, MAX_TRANSMISSIONS + 1)
    except Exception as error:
        which = f"the one after {earlier[-1].name!r}" if earlier else "the first"
        raise explained(error, f"While making transmission {len(earlier) + 1} ({which})") from error


def explained(error: Exception, activity: str) -> InputError:
    """An error from the user's code, with their line and with what to write instead."""
    remedy = next((text for words, text in _REMEDIES.items() if words in str(error)), "")
    cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    ours = str(Path(__file__).parents[1])
    lines = [
        f"  {frame.filename}, line {frame.lineno}: {frame.line}"
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((ours, "<frozen"))
        and "site-packages" not in frame.filename
    ]
    return InputError(
        "\n".join([f"{activity}: {remedy or cause}", *list(dict.fromkeys(lines))[-3:]])
    )


def mixes_frames(whose: str, what: str) -> InputError:
    """The error for a function that gave one frame two results."""
    return InputError(
        f"{whose} gave one frame another {what} in another block of frames. It may depend only on "
        "that frame. np.min([a, b]), np.max, np.sum and np.mean mix the frames: write "
        "np.minimum(a, b), or give axis=0. Draw nothing at random, but declare events or give a "
        "success, and keep nothing between calls. If you edited the model or a value that it "
        "reads, make the environment again."
    )


def role_in_words(role: str, subject: str) -> str:
    """What a message calls one of a transmission's numbers."""
    if role in ("sets", "on_success", "measures"):
        return f"value for {subject!r}"
    return "value for allowed" if role == "allowed" else role


def line_that_makes(name: str, call: Callable[[], object]) -> str:
    """The user's line that makes the transmission `name` during `call`, on a line of its own.

    Noting each transmission's line would slow every frame. So it is found only after a fault, by
    calling the model again and watching the constructor.
    """
    places = []

    def watch(frame: FrameType, event: str, argument: object) -> None:
        is_constructor = event == "call" and frame.f_code is Transmission.__init__.__code__
        if is_constructor and frame.f_back and frame.f_locals["name"] == name:
            places.append((frame.f_back.f_code.co_filename, frame.f_back.f_lineno))

    before = sys.getprofile()
    sys.setprofile(watch)
    try:
        with contextlib.suppress(InputError):
            call()
    finally:
        sys.setprofile(before)
    return _cited(*places[0]) if places else ""


def line_that_names(function: Any, name: str) -> str:
    """The last line of a function that has the key `name`, or else its last `return`."""
    try:
        lines, first = inspect.getsourcelines(function)
    except (OSError, TypeError):
        return ""
    ranks = [
        2 * (f'{name}":' in line or f"{name}':" in line) + ("return" in line) for line in lines
    ]
    best = max(range(len(lines)), key=lambda place: (ranks[place], place))
    return _cited(inspect.getfile(function), first + best)


def _cited(file: str, line: int) -> str:
    return f"\n  {file}, line {line}: {linecache.getline(file, line).strip()}"


def _taken_apart(transmission: Any, frames: int, columns: list[Any]) -> Action:
    """A transmission without its numbers, which are added to `columns`."""
    if not (isinstance(transmission, Transmission) and isinstance(transmission.name, str)):
        remedy = "yield Transmission('its name', Flow(…), …), with the name first."
        raise checks.refuse("A transmission", transmission, remedy)
    name, routes, flow_names, extras, values = transmission.name, [], [], [], []
    for place, flow in enumerate(transmission.flows):
        if not isinstance(flow, Flow):
            raise InputError(
                f"Transmission {name!r} has something other than a Flow after its name. Write "
                f"Transmission({name!r}, Flow(rate, …), Flow(rate, …), cost=…), with * before a "
                "list."
            )
        columns.append(as_numbers(flow.rate, frames, name, "rate"))
        routes.append((flow.source, flow.into))
        flow_names.append(flow.name)
        if type(flow.worth) not in _PLAIN or flow.worth != 1:
            extras.append(("worth", str(place)))
            values.append(as_numbers(flow.worth, frames, name, "worth"))
    cost = as_numbers(transmission.cost, frames, name, "cost")
    if has_cost := bool(getattr(cost, "ndim", 0) or cost):
        columns.append(cost)
    if transmission.allowed is not True:
        extras.append(("allowed", ""))
        values.append(as_numbers(transmission.allowed, frames, name, "allowed"))
    if type(transmission.success) not in _PLAIN or transmission.success != 1:
        extras.append(("success", ""))
        values.append(as_numbers(transmission.success, frames, name, "success"))
    for role in ("sets", "on_success", "measures"):
        if (given := getattr(transmission, role)) is not NOTHING:
            if not isinstance(given, _MAPPINGS):
                remedy = "give a dict of names and values."
                raise checks.refuse(f"Transmission {name!r}: {role}", given, remedy)
            for subject, value in given.items():
                extras.append((role, subject))
                values.append(as_numbers(value, frames, name, role, subject))
    columns += values
    named = tuple(flow_names) if flow_names.count(None) < len(flow_names) else ()
    return Action(name, tuple(routes), has_cost, tuple(extras), named)


def as_numbers(value: Any, frames: int, owner: str | None, role: str, subject: str = "") -> Any:
    """A copy, since the user's code may go on to change its array for the next transmission.

    `owner` is the transmission's name, or None for `between_frames`.
    """
    if type(value) in _PLAIN:
        return value
    if type(value) is np.ndarray and value.shape == (frames,) and value.dtype.kind in "biuf":
        return value.copy()
    try:
        array = np.array(value)
    except ValueError:  # its parts have different lengths
        array = np.array(None)
    if array.dtype.kind in "biuf" and array.shape in ((frames,), ()):
        return array
    whose = "between_frames" if owner is None else f"Transmission {owner!r}"
    what = role_in_words(role, subject)
    if array.dtype.kind == "c":
        raise InputError(
            f"{whose} has a complex {what}. Take np.abs(h) ** 2 of a coefficient. snr[name] is a "
            "power already."
        )
    raise InputError(
        f"{whose} has a {what} of shape {array.shape} and type {array.dtype}. Give one number, or "
        "an array with one for each frame, shaped like snr[name]."
    )
