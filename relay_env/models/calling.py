"""Call a user's `transmissions` for a block of frames, and explain whatever goes wrong in it."""

import itertools
import threading
import traceback
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NoReturn

import numpy as np

from relay_env import checks
from relay_env.checks import InputError
from relay_env.models.definition import Flow, SystemModel, Transmission
from relay_env.models.layout import MAX_TRANSMISSIONS, Action
from relay_env.numerics.arrays import Floats

_ONE_AT_A_TIME = threading.RLock()  # the solvers use threads, and a model may keep scratch values
_LEAVE_SNR_ALONE = "snr must not be changed. Make a new array, as in boosted = 2 * snr['S-R']."
_ON_ARRAYS = "snr[name] is an array with a value for each frame"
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
        "Rates cannot depend on the buffers' levels. Give the rate that the channel allows: each "
        "flow is then cut to what its buffers hold and have room for."
    ),
    "read-only": _LEAVE_SNR_ALONE,
}


class _Snrs(Mapping[str, Floats]):
    """The `snr` argument. It explains a misspelt link and an assignment."""

    def __init__(self, links: Sequence[str], rows: Floats) -> None:
        rows.flags.writeable = False
        self._rows = dict(zip(links, rows, strict=True))

    def __getitem__(self, name: str) -> Floats:
        if name not in self._rows:
            raise _UnknownLink(f"there is no link {name!r}. {checks.suggestion(name, self._rows)}")
        return self._rows[name]

    def __setitem__(self, name: str, value: object) -> NoReturn:
        raise InputError(_LEAVE_SNR_ALONE)

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)


class _UnknownLink(InputError, KeyError):
    """It is a KeyError too, so that `name in snr` and `snr.get(name)` work."""

    __str__ = InputError.__str__


def call_model(
    model: SystemModel, links: Sequence[str], snrs: Floats
) -> tuple[list[Action], list[np.ndarray]]:
    """The model's transmissions at these SNRs (links, frames).

    Returns them without their numbers, and then all the numbers: for each transmission, each
    flow's rate and then any cost. Each of those is an array over the frames, or has no axes.
    """
    actions: list[Action] = []
    columns: list[np.ndarray] = []
    with _ONE_AT_A_TIME, np.errstate(all="ignore"):  # the results are checked instead
        for transmission in _yielded(model, _Snrs(links, snrs), actions):
            action, numbers = _taken_apart(transmission, snrs.shape[1])
            actions.append(action)
            columns += numbers
    if not 1 <= len(actions) <= MAX_TRANSMISSIONS:
        count = "no" if not actions else f"over {MAX_TRANSMISSIONS:,}"
        raise InputError(f"It yields {count} transmissions. Give 1 to {MAX_TRANSMISSIONS:,}.")
    return actions, columns


def _yielded(model: SystemModel, snr: _Snrs, earlier: list[Action]) -> Iterator[object]:
    try:
        given = model.transmissions(snr)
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


def _taken_apart(transmission: object, frames: int) -> tuple[Action, list[np.ndarray]]:
    if not (isinstance(transmission, Transmission) and isinstance(transmission.name, str)):
        remedy = "yield Transmission('its name', Flow(…), …), with the name first."
        raise checks.refuse("A transmission", transmission, remedy)
    name, flows = transmission.name, transmission.flows
    if not all(isinstance(flow, Flow) for flow in flows):
        raise InputError(
            f"Transmission {name!r} has something other than a Flow after its name. Write "
            f"Transmission({name!r}, Flow(rate, …), Flow(rate, …), cost=…), with * before a list."
        )
    numbers = [_as_numbers(flow.rate, frames, name, "rate") for flow in flows]
    cost = _as_numbers(transmission.cost, frames, name, "cost")
    has_cost = bool(cost.ndim or cost)
    routes = tuple((flow.source, flow.into) for flow in flows)
    return Action(name, routes, has_cost), numbers + [cost] * has_cost


def _as_numbers(value: object, frames: int, name: str, what: str) -> np.ndarray:
    """A copy, since the user's code may go on to change its array for the next transmission."""
    try:
        array = np.array(value)
    except ValueError:  # its parts have different lengths
        array = np.array(None)
    if array.dtype.kind == "c":
        raise InputError(
            f"Transmission {name!r} has a complex {what}. Take np.abs(h) ** 2 of a coefficient. "
            "snr[name] is a power already."
        )
    if array.dtype.kind not in "biuf" or array.shape not in ((), (frames,)):
        raise InputError(
            f"Transmission {name!r} has a {what} of shape {array.shape} and type {array.dtype}. "
            "Give one number, or an array with one for each frame, shaped like snr[name]."
        )
    return array
