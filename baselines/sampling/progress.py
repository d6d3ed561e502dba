"""Let a long solve say how far it is, to whoever is listening."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator

_listener: contextvars.ContextVar[Callable[[str], None]] = contextvars.ContextVar("listener")


@contextlib.contextmanager
def reporting_to(listener: Callable[[str], None]) -> Iterator[None]:
    """Send the progress messages of every solve in this block to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report(progress: str) -> None:
    if listener := _listener.get(None):
        listener(progress)
