"""One copy's share of what a vector environment holds and returns."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from relay_env.numerics.arrays import Bools

__all__ = ["attribute_of_each", "result_of_each", "split_info", "split_observations"]


_ROW_EACH = ("gains", "queues")
_NUMBER_EACH = ("turn", "resets_next")  # one for all, while the copies are in step
_SPACES = ("observation_space", "action_space")
_RESULT_EACH = ("action_masks", "render")


def attribute_of_each(env: Any, name: str) -> list[Any]:
    """The attribute as each copy would have it, were it an environment of its own."""
    value = getattr(env, f"single_{name}" if name in _SPACES else name)
    if name in _ROW_EACH:
        return list(value)
    if name in _NUMBER_EACH:
        return np.broadcast_to(value, env.num_envs).tolist()
    return [value] * env.num_envs


def result_of_each(env: Any, method: str, *arguments: Any, **keywords: Any) -> list[Any]:
    """Call a method once, for the whole batch."""
    result = getattr(env, method)(*arguments, **keywords)
    if method in _RESULT_EACH and result is not None:
        return list(result)
    return [result] * env.num_envs


def split_observations(observations: Any) -> list[Any]:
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
    """A vector info as one for each copy. `info["_key"]` marks the copies that have `key`."""
    infos = into or [{} for _ in range(envs)]
    for key, values in info.items():
        if key in without or (key.startswith("_") and key[1:] in info):
            continue
        if isinstance(values, dict):
            values = split_info(values, envs)
        elif not (isinstance(values, np.ndarray) and values.shape[:1] == (envs,)):
            values = [values] * envs  # a wrapper's word on the batch as a whole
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
    """What same-step autoreset adds to the info. The other copies have None, or zeros."""
    last = np.fromiter(split_observations(observations), dtype=object, count=len(ended))
    last[~ended] = None
    last_info = {key: values.copy() for key, values in info.items()}
    for values in last_info.values():
        values[~ended] = 0
    return {
        "final_obs": last,
        "_final_obs": ended.copy(),
        "final_info": last_info,
        "_final_info": ended.copy(),
    }
