"""Check what `reset` is given: its options, and a vector environment's mask and seeds."""

import numbers
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from relay_env import checks
from relay_env.models.state.protocol import StateProtocol
from relay_env.network import Network
from relay_env.numerics.arrays import Bools, Floats

__all__ = ["starting_queues"]


_FOR_WRAPPERS = ("minari_autoseed",)  # an option for Minari's collector, which passes it on


def check_option_names(options: Any, known: tuple[str, ...]) -> None:
    """Warn of unknown options. That is no error, since an option may be meant for a wrapper."""
    if not options:
        return
    if not isinstance(options, Mapping):
        raise checks.refuse("options", options, "give a mapping, such as {'queues': [3, 4]}.")
    for name in options:
        if name not in (*known, *_FOR_WRAPPERS):
            advice = checks.suggestion(name, known)
            warnings.warn(f"reset() ignores the option {name!r}. {advice}", stacklevel=3)


def start_options(network: Network) -> tuple[str, ...]:
    """The options of `reset` that say where an episode starts."""
    return ("queues", "state") if isinstance(network.protocol, StateProtocol) else ("queues",)


def starting_queues(network: Network, envs: int, options: Mapping[str, Any] | None) -> Floats:
    """Empty queues, or what the options "queues" and "state" ask for."""
    queues = network.empty_queues(envs)
    if options and options.get("queues") is not None:
        levels = network.public_queues(queues)
        try:
            levels[...] = options["queues"]
        except (TypeError, ValueError):
            levels[...] = np.nan
        fault: str | None = "give levels of 0 or more, shaped like env.unwrapped.queues."
        if (np.isfinite(levels) & (levels >= 0)).all():
            fault = network.protocol.check_levels(levels)
        if fault:
            raise checks.refuse("queues", options["queues"], fault)
    if options and options.get("state") is not None and "state" in start_options(network):
        network.protocol_as(StateProtocol).set_state(queues, options["state"])
    return queues


def copies_to_reset(envs: int, options: Mapping[str, Any] | None) -> Bools:
    """A mask of the copies to reset: `options["reset_mask"]` if given, otherwise all."""
    everyone = np.ones(envs, dtype=bool)
    if not options or "reset_mask" not in options:
        return everyone
    given = options["reset_mask"]
    remedy = f"give a boolean for each of the {envs} copies, at least one of them True."
    try:
        mask = np.array(given)
    except ValueError:  # ragged
        raise checks.refuse("reset_mask", given, remedy) from None
    if mask.dtype == bool and mask.shape == (envs,) and mask.any():
        return mask
    if not mask.all():
        raise checks.refuse("reset_mask", given, remedy)
    warnings.warn(f"{checks.refuse('reset_mask', given, remedy)} All are reset.", stacklevel=3)
    return everyone


def split_seed(seed: Any, chosen: Bools) -> tuple[Any, dict[int, int]]:
    """A seed for the whole batch, if any, and the seeds of copies that are seeded one by one.

    Copies are seeded as in `SyncVectorEnv` whenever some are left out, by the mask or by None.
    """
    if seed is None:
        return None, {}
    copies = np.flatnonzero(chosen).tolist()
    if not checks.is_list(seed):
        if chosen.all():
            return seed, {}
        return None, {copy: _checked_seed(seed) + copy for copy in copies}
    if chosen.all() and all(each is not None for each in seed):
        _check_batch_seeds(seed, len(chosen))
        return seed, {}
    if len(seed) != len(chosen):
        raise checks.refuse("seed", seed, f"give one for each of the {len(chosen)} copies.")
    return None, {copy: _checked_seed(seed[copy]) for copy in copies if seed[copy] is not None}


def _checked_seed(seed: Any) -> int:
    if not isinstance(seed, numbers.Integral) or int(seed) < 0:
        raise checks.refuse("seed", seed, "give a whole number, 0 or more.")
    return int(seed)


def _check_batch_seeds(seeds: Any, envs: int) -> None:
    """A list seeds the batch as a whole. Warn where the user seems to expect something else."""
    try:
        np.random.SeedSequence(seeds)
    except (TypeError, ValueError):
        raise checks.refuse("seed", seeds, "give whole numbers, 0 or more.") from None
    together = "The list seeds the batch as a whole"
    if len(seeds) != envs:
        warnings.warn(f"seed has length {len(seeds)}, for {envs} copies. {together}.", stacklevel=4)
    elif len(set(map(str, seeds))) < envs:
        warnings.warn(f"{together}, so copies with the same seed still differ.", stacklevel=4)
