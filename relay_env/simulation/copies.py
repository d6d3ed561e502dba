"""Treat a vector environment as separate copies: their attributes, observations and infos.

`RelayVectorEnv` and the adapter for Stable-Baselines3 both offer access to each copy, though one
object simulates them all. Its attributes are *shared* by the copies. An attribute that a user adds
may have a value for each copy, and those values are kept in the object's `_own_attributes`.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv

from relay_env.checks import InputError
from relay_env.numerics.arrays import Bools

__all__ = ["call_each", "get_each", "set_each", "split_info", "split_observations"]


_SPACES = ("observation_space", "action_space")
_ROW_EACH = ("gains", "queues", "mean_gains_db")  # attributes with a row for each copy
_NUMBER_EACH = ("turn", "resets_next")  # a number while the copies are in step, else an array
_RESULT_EACH = ("action_masks", "render")  # methods that return an item for each copy


def is_shared(env: VectorEnv, name: str) -> bool:
    """Whether `name` is a setting or an attribute of the whole batch."""
    is_attribute = name in dir(env) and (name != "state" or hasattr(env, name))
    return name not in _own(env) and (is_attribute or name in getattr(env, "_SETTINGS", ()))


def get_each(env: VectorEnv, name: str, copies: Sequence[int]) -> list[Any]:
    """The attribute as each of `copies` would have it, if it were an environment of its own."""
    own = _own(env).get(name, {})
    if own and all(copy in own for copy in copies):
        return [own[copy] for copy in copies]
    value = getattr(env, f"single_{name}" if name in _SPACES else name)
    if name in _NUMBER_EACH:
        value = np.broadcast_to(value, env.num_envs).tolist()
    is_split = name in _ROW_EACH + _NUMBER_EACH
    if name == "state" and name not in vars(env):  # a system model's own, and no user's attribute
        value, is_split = split_info(value, env.num_envs), True
    return [own.get(copy, value[copy] if is_split else value) for copy in copies]


def set_each(env: VectorEnv, name: str, values: Mapping[int, Any]) -> None:
    """Set an attribute from `values`, by copy. A shared one needs the same value for all copies."""
    first: Any = next(iter(values.values()), None)
    for_all = len(values) == env.num_envs
    if not is_shared(env, name):
        if not (for_all and all(value is first for value in values.values())):
            _own(env).setdefault(name, {}).update(values)
            return
        _own(env)[name] = {}
    elif not for_all or not all(v is first or np.array_equal(v, first) for v in values.values()):
        raise InputError(f"All copies share {name}, so give one value for all of them.")
    # A wrapper shows such attributes as `render_mode`, but only the base environment can set them.
    setattr(env if name in vars(env) else env.unwrapped, name, first)


def call_each(
    env: VectorEnv, name: str, copies: Sequence[int], /, *args: Any, **kwargs: Any
) -> list[Any]:
    """Each copy's result of a method, or its value if `name` is not callable.

    A method of the batch is called only once.
    """
    if name in _own(env) or not callable(getattr(env, name)):
        values = get_each(env, name, copies)
        return [value(*args, **kwargs) if callable(value) else value for value in values]
    result = getattr(env, name)(*args, **kwargs)
    is_split = name in _RESULT_EACH and result is not None
    return [result[copy] if is_split else result for copy in copies]


def _own(env: VectorEnv) -> dict[str, dict[int, Any]]:
    """The attributes that the user added: by name, the values that single copies were given."""
    return vars(env).setdefault("_own_attributes", {})


def split_observations(observations: Any) -> list[Any]:
    """A batch of observations, plain or `Dict`, as a list with one for each copy."""
    if isinstance(observations, Mapping):
        rows = zip(*map(split_observations, observations.values()), strict=True)
        return [dict(zip(observations, row, strict=True)) for row in rows]
    return list(observations)


def split_info(
    info: Mapping[str, Any],
    envs: int,
    without: Collection[str] = (),
    into: list[dict[str, Any]] | None = None,
) -> list[dict[str, Any]]:
    """A vector info as one dict for each copy. `info["_key"]` marks the copies that have `key`.

    Keys in `without` are left out. If `into` is given, its dicts are filled in place of new ones.
    """
    infos = into or [{} for _ in range(envs)]
    for key, values in info.items():
        if key in without or (key.startswith("_") and key[1:] in info):
            continue
        if isinstance(values, dict):
            values = split_info(values, envs)
        elif not (isinstance(values, np.ndarray) and values.shape[:1] == (envs,)):
            values = [values] * envs  # a wrapper's entry about the whole batch
        elif values.ndim == 1:
            values = values.tolist()
        marks = info.get(f"_{key}")
        if marks is None or np.count_nonzero(marks) == envs:
            for own, value in zip(infos, values, strict=True):
                own[key] = value
        else:
            for copy in np.flatnonzero(marks).tolist():
                infos[copy][key] = values[copy]
    return infos


def final_entries(ended: Bools, observations: Any, info: Mapping[str, Any]) -> dict[str, Any]:
    """What same-step autoreset adds to the info. Copies that go on have None, or zeros."""
    last = np.fromiter(split_observations(observations), dtype=object, count=len(ended))
    last[~ended] = None
    return {
        "final_obs": last,
        "_final_obs": ended.copy(),
        "final_info": _only_of(ended, info),
        "_final_info": ended.copy(),
    }


def _only_of(copies: Bools, entry: Any) -> Any:
    """A copy of an info or of one of its entries, with zeros for all but these copies."""
    if isinstance(entry, Mapping):
        return {key: _only_of(copies, values) for key, values in entry.items()}
    values = entry.copy()
    values[~copies] = 0
    return values


def marked(info: Mapping[str, Any], copies: Bools) -> dict[str, Any]:
    """A vector info in which only these copies are marked as having each key."""
    inner = {key: marked(each, copies) for key, each in info.items() if isinstance(each, Mapping)}
    marks = {key: copies.copy() for key in info if key.startswith("_") and key[1:] in info}
    return {**info, **inner, **marks}
