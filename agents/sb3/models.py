"""Work out how a user's SB3 model was trained: on which network, and under which wrappers."""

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

NO_STATISTICS = "none"  # what the user gives to say that observations were not normalised
# A link's entry is nearly standardised already, so normalising changes it by less than this.
_SMALL_CHANGE = 0.5
# A normalised level lies in (0, 1] less than half of the time. So if more distinct levels than
# this all lie there, they were not normalised.
_ENOUGH_LEVELS = 16


class Inputs(enum.Enum):
    """Whether a model was trained on normalised observations, judged by the last that it saw."""

    RAW = enum.auto()
    LIKELY_RAW = enum.auto()
    LIKELY_NORMALISED = enum.auto()
    NORMALISED = enum.auto()


def is_sb3(policy: Any) -> bool:
    return isinstance(policy, BaseAlgorithm | BasePolicy)


def predicts_as_sb3_does(model: Any) -> bool:
    """Whether `predict` is SB3's own, which decides each row of a batch independently."""
    parts = [model, getattr(model, "policy", model)]
    homes = (getattr(part.predict, "__module__", "") or "" for part in parts)
    return all(home.startswith(("stable_baselines3.", "sb3_contrib.")) for home in homes)


def shows_its_wrappers(model: Any) -> bool:
    """Whether the model's wrappers can be inspected, which needs an attached, open environment."""
    env = getattr(model, "env", None)
    return env is not None and not getattr(env.unwrapped, "closed", False)


def origin_of(model: Any, path: Path | None) -> Origin:
    """What can be found out about a model's training.

    The sources, best first, are the run that holds the zip at `path`, the label on the observation
    space, a structured policy's arguments, and the attached environment.
    """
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
    levels_at: slice | None,
    offer_flag: bool,
) -> tuple[tuple[Step, ...], list[str]]:
    """The steps from an observation to the model's input, and any caveats.

    Args:
        model: An SB3 model or policy.
        space: The space of the observations before these steps.
        known: The steps of the `VecEnv` that the model is attached to, or else is compared on.
        statistics: A `VecNormalize` that was named or found, `NO_STATISTICS` or None.
        levels_at: Where the observation has its levels, or None if wrappers changed it.
        offer_flag: Whether an error message may advise --vec-normalize.
    """
    stacks = [step for step in known if isinstance(step, Stack)]
    if model.observation_space.shape == space.shape and space.shape is not None:
        stacks = []
    elif not stacks and (depth := stack_depth(model.observation_space, space)):
        stacks = [Stack(depth, space)]
    inputs = _inputs(model, space, levels_at)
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


def was_trained_raw(model: Any, space: gymnasium.Space, levels_at: slice | None) -> bool:
    """Whether it surely saw raw observations, so that no `VecNormalize` may be applied to it."""
    return (
        bool(getattr(model, "num_timesteps", 0)) and _inputs(model, space, levels_at) is Inputs.RAW
    )


def _inputs(model: Any, space: Any, levels_at: slice | None) -> Inputs:
    """Judge from a model's saved observations whether it was trained under `VecNormalize`.

    SB3 saves the last observation as the model saw it, and under `VecNormalize` the raw one too.
    Off-policy algorithms always save a raw one, but without `VecNormalize` it is that of the frame
    before. Raw levels lie from 0 to 1, and normalised ones often do not.
    """
    seen, raw = (getattr(model, name, None) for name in ("_last_obs", "_last_original_obs"))
    off_policy = isinstance(model, OffPolicyAlgorithm)
    fallback = Inputs.LIKELY_RAW if off_policy or raw is None else Inputs.LIKELY_NORMALISED
    if raw is None and isinstance(model, BaseAlgorithm):
        fallback = Inputs.RAW
    if levels_at is None or not isinstance(seen, np.ndarray) or seen.shape[-1] % space.shape[0]:
        return fallback
    newest = seen[:, -space.shape[0] :]  # the latest frame, if frames are stacked
    levels = newest[:, levels_at]
    if ((levels < 0) | (levels > 1)).any():
        return Inputs.NORMALISED
    if raw is None or np.array_equal(newest, raw := raw[:, -space.shape[0] :]):
        return Inputs.RAW
    if isinstance(model, ARS):  # ARS saves both in the same frame, so only scaling can differ
        return Inputs.NORMALISED
    # After normalising, a level is exactly 0 only if it never moved, and is never exactly 1 or
    # equal to its raw value. Any such level therefore shows that observations were raw.
    exact = (levels == 1) | ((levels == raw[:, levels_at]) & (levels != 0))
    emptied = (levels == 0) & (raw[:, levels_at] != 0)
    if exact.any() or emptied.any() or len(np.unique(levels)) > _ENOUGH_LEVELS:
        return Inputs.RAW
    same_frame = np.abs(newest - raw)[:, : levels_at.start].max() < _SMALL_CHANGE
    return Inputs.LIKELY_NORMALISED if same_frame else fallback


def _needs_statistics(inputs: Inputs, offer_flag: bool) -> InputError:
    """The error for missing statistics. Its first remedy needs no flag, so it suits `bench` too."""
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
