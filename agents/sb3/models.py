"""What an SB3 model shows of the world that it was trained in."""

import enum
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from sb3_contrib import ARS
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.policies import BasePolicy

from relay_agents.runs.folder import SB3_ZIP, holds_run
from relay_agents.runs.manifest import read_manifest
from relay_agents.runs.origin import Origin
from relay_agents.sb3.preprocessing import Normalize, Stack, Step, stack_depth
from relay_baselines.holdout import Learned
from relay_env import InputError
from relay_env.network import SPACE_LABEL, described_network
from relay_env.simulation.wrapping import network_under

NO_STATISTICS = "none"  # the user's word that observations were not normalised
_SMALL_CHANGE = 0.5  # a link's reading is near standard already, so normalising moves it less
_ENOUGH_LEVELS = 16  # a normalised level lies in (0, 1] under half of the time


class Inputs(enum.Enum):
    """What a model's last observation says of its training."""

    RAW = enum.auto()
    LIKELY_RAW = enum.auto()
    LIKELY_NORMALISED = enum.auto()
    NORMALISED = enum.auto()


def is_sb3(policy: Any) -> bool:
    return isinstance(policy, BaseAlgorithm | BasePolicy)


def predicts_as_sb3_does(model: Any) -> bool:
    """If so, each row of a batch is decided by itself. A user's subclass may do anything."""
    parts = [model, getattr(model, "policy", model)]
    homes = (getattr(part.predict, "__module__", "") or "" for part in parts)
    return all(home.startswith(("stable_baselines3.", "sb3_contrib.")) for home in homes)


def shows_its_wrappers(model: Any) -> bool:
    """Only through an environment that is attached and still open."""
    env = getattr(model, "env", None)
    return env is not None and not getattr(env.unwrapped, "closed", False)


def origin_of(model: Any, path: Path | None) -> Origin:
    """From the run that a zip lies in, the model's observation space, its policy or its env."""
    label = getattr(model.observation_space, SPACE_LABEL, None)
    structured = (getattr(model, "policy_kwargs", None) or {}).get("relay")
    if path and path.name == SB3_ZIP and holds_run(path.parent):
        manifest, network = read_manifest(path.parent)
        same_network = label is None or label["scenario"] == manifest.scenario
        if manifest.algo != "afterstate" and same_network:
            return Origin.of_run(path.parent, manifest, network, model.num_timesteps)
    track = "model-informed" if structured else None
    try:
        attached = network_under(getattr(model, "env", None))
    except (InputError, OSError, EOFError):  # it has no env, or its workers have ended
        attached = None
    if not (description := label or structured):
        return Origin(attached, Learned.on(attached.scenario) if attached else None)
    digest, span = (description["scenario"][name] for name in ("trace", "trace_span"))
    trace = attached and attached.scenario.trace
    learned = Learned(
        digest, tuple(span), None, trace if trace and trace.digest == digest else None
    )
    return Origin(described_network(description), learned if digest else None, track)


def preprocessing_for(
    model: Any,
    space: gymnasium.Space,
    known: tuple[Step, ...],
    statistics: Any,
    links: int | None,
    offer_flag: bool,
) -> tuple[tuple[Step, ...], list[str]]:
    """The steps from an observation in `space` to the model's input, and any caveat.

    `known` are the steps of the `VecEnv` that it is attached to, or else compared on.
    `statistics` is a `VecNormalize` that was named or found, `NO_STATISTICS` or None.
    `links` is how many entries are link readings, or None if wrappers changed the observation.
    `offer_flag` says whether a refusal may advise --vec-normalize.
    """
    stacks = [step for step in known if isinstance(step, Stack)]
    if model.observation_space.shape == space.shape and space.shape is not None:
        stacks = []
    elif not stacks and (depth := stack_depth(model.observation_space, space)):
        stacks = [Stack(depth, space)]
    inputs = _inputs(model, space, links)
    scales = [step for step in known if isinstance(step, Normalize)]
    if statistics is not None:
        scales = [] if statistics is NO_STATISTICS else [Normalize(statistics)]
    if inputs in (Inputs.NORMALISED, Inputs.LIKELY_NORMALISED):
        missing = not scales or any(step.is_blank for step in scales)
        if missing and not (statistics is NO_STATISTICS and inputs is Inputs.LIKELY_NORMALISED):
            raise _needs_statistics(inputs, offer_flag)
    caveats = []
    if inputs is Inputs.LIKELY_RAW and not scales and statistics is None:
        caveats.append("does not show whether it was trained under VecNormalize, and plays without")
    before = [step for step in scales if step.shape == space.shape]
    after = [step for step in scales if step not in before]
    if any(step.shape != model.observation_space.shape for step in after):
        raise InputError("The VecNormalize statistics are for observations of another shape.")
    return (*before, *stacks, *after), caveats


def was_trained_raw(model: Any, space: gymnasium.Space, links: int | None) -> bool:
    """Whether another model's `VecNormalize` must be kept from this one."""
    return bool(getattr(model, "num_timesteps", 0)) and _inputs(model, space, links) is Inputs.RAW


def _inputs(model: Any, space: Any, links: int | None) -> Inputs:
    """SB3 saves the last observation as the model saw it, and under `VecNormalize` a raw one.

    Off-policy algorithms save a raw one in any case: without `VecNormalize`, the one before.
    """
    seen, raw = (getattr(model, name, None) for name in ("_last_obs", "_last_original_obs"))
    off_policy = isinstance(model, OffPolicyAlgorithm)
    doubt = Inputs.LIKELY_RAW if off_policy or raw is None else Inputs.LIKELY_NORMALISED
    if raw is None and isinstance(model, BaseAlgorithm):
        doubt = Inputs.RAW
    if links is None or not isinstance(seen, np.ndarray) or seen.shape[-1] % space.shape[0]:
        return doubt
    newest = seen[:, -space.shape[0] :]  # of a stack
    levels = newest[:, links:]
    if ((levels < 0) | (levels > 1)).any():
        return Inputs.NORMALISED
    if raw is None or np.array_equal(newest, raw := raw[:, -space.shape[0] :]):
        return Inputs.RAW
    if isinstance(model, ARS):  # it saves both at the same moment, and they differ
        return Inputs.NORMALISED
    # Normalising keeps a level that never moves at 0, and makes all others inexact.
    exact = (levels == 1) | ((levels == raw[:, links:]) & (levels != 0))
    emptied = (levels == 0) & (raw[:, links:] != 0)
    if exact.any() or emptied.any() or len(np.unique(levels)) > _ENOUGH_LEVELS:
        return Inputs.RAW
    same_frame = np.abs(newest - raw)[:, :links].max() < _SMALL_CHANGE
    return Inputs.LIKELY_NORMALISED if same_frame else doubt


def _needs_statistics(inputs: Inputs, offer_flag: bool) -> InputError:
    """The first remedy travels with the model, so it works for a benchmark's trainer too."""
    remedy = (
        "Load the model with its VecNormalize attached, as in PPO.load(zip_file, "
        "env=VecNormalize.load(statistics_file, venv))."
    )
    if offer_flag:
        remedy += " Or give compare that file, with --vec-normalize (vec_normalize= in Python)."
    if inputs is Inputs.NORMALISED:
        return InputError(
            f"It was trained on normalised observations, and their statistics are missing. {remedy}"
        )
    or_flag = f", or give compare --vec-normalize {NO_STATISTICS}" if offer_flag else ""
    return InputError(
        f"It seems to have been trained under VecNormalize, whose statistics are missing. {remedy} "
        f"If observations were not normalised, attach VecNormalize(venv, norm_obs=False){or_flag}."
    )
