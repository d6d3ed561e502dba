"""An environment's `spec`, which Gymnasium copies for each wrapper and Minari stores as JSON."""

import copy
import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from relay_env.models.scenario import ModelScenario
from relay_env.network import Network
from relay_env.scenario.fields import Scenario
from relay_env.simulation.arguments import RegisteredLimit, settings_of
from relay_env.traces.trace import Trace


def portable(spec: EnvSpec, scenario: Scenario, time_limit: int | None) -> EnvSpec:
    """A copy whose keywords make the same environment, and are plain data where that can be.

    Args:
        spec: What Gymnasium made.
        scenario: The environment's scenario.
        time_limit: A vector environment's own limit in frames, or None if it has none.
    """
    spec = copy.copy(spec)
    spec.kwargs = _plain(spec.kwargs, scenario.trace)
    if type(spec.kwargs.get("max_episode_steps")) is RegisteredLimit:
        spec.kwargs["max_episode_steps"] = time_limit
    if type(spec.max_episode_steps) is RegisteredLimit:
        spec.max_episode_steps = int(spec.max_episode_steps)
    return spec


def _plain(value: Any, trace: Trace | None) -> Any:
    """`value` in types that JSON can hold. An array of gains becomes the rows of `trace`."""
    if isinstance(value, Network):
        value = settings_of(value)
    if isinstance(value, ModelScenario) and value.system_model.is_relay_selection:
        value = value.to_dict() | {"channel": value.channel}
    if isinstance(value, Scenario):
        # Leave out the defaults that must stay marked as not given, since JSON loses that mark.
        fields = [name for name in value.to_dict() if name != "trace_span" or value.span_was_given]
        value = {name: getattr(value, name) for name in fields}
    if isinstance(value, Mapping):
        return {
            key: trace and _TraceRows(trace) if _is_table(key, each) else _plain(each, trace)
            for key, each in value.items()
        }
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if type(value) in (list, tuple, range):
        items = [_plain(item, trace) for item in value]
        return tuple(items) if isinstance(value, tuple) else items
    return value.tolist() if hasattr(value, "tolist") else value


def _is_table(key: Any, value: Any) -> bool:
    """Whether this keyword gives a trace as data, and not as the name of a file."""
    return str(key).strip().lower() == "trace" and not isinstance(value, str | os.PathLike | None)


class _TraceRows(tuple):
    """A trace in dB, which JSON sees as a tuple of rows and NumPy as an array.

    Gymnasium deep-copies the spec for every wrapper. All those copies share the one trace.
    """

    _trace: Trace

    def __new__(cls, source: Any) -> Any:
        if not isinstance(source, Trace):  # `dataclasses.asdict` rebuilds a tuple from its items
            return tuple(source)
        rows = super().__new__(cls)
        rows._trace = source
        return rows

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self._trace.gains_db, dtype=dtype, copy=copy)

    def __len__(self) -> int:
        return len(self._trace.gains_db)

    def __iter__(self) -> Iterator[list[float]]:
        return (row.tolist() for row in self._trace.gains_db)

    def __getitem__(self, index: Any) -> Any:
        return self._trace.gains_db[index]

    def __eq__(self, other: object) -> bool:
        return np.array_equal(self, other)  # type: ignore[arg-type]

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __reduce__(self) -> tuple:
        return _TraceRows, (self._trace,)

    def __repr__(self) -> str:
        return repr(self._trace)
