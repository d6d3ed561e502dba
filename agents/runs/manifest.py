"""A run's manifest: what was trained, on what and how. Reading it needs no torch."""

import csv
import importlib.metadata
import io
import json
import platform
from pathlib import Path
from typing import Any, Self

import numpy as np
import pydantic

from relay_agents.recipes import ALGORITHMS, Recipe
from relay_agents.runs.folder import CURVE, MANIFEST, TRACE
from relay_agents.validation import validated
from relay_env import InputError, Network, checks
from relay_env.channels import fingerprint_of
from relay_env.inputs.files import read_bytes
from relay_env.scenario import MAX_TRACE_CELLS, stored_trace

__all__ = ["Manifest", "check_channel_named", "read_curve", "read_manifest"]


FORMAT_VERSION = 1
CURVE_COLUMNS = ("frames", "seconds", "mean_reward")
_PACKAGES = (
    "relay-env",
    "gymnasium",
    "numpy",
    "numba",
    "torch",
    "stable-baselines3",
    "sb3-contrib",
)


class Picked(pydantic.BaseModel, frozen=True):
    """Which checkpoint is the agent of a run on a model with limits, and what validation found."""

    frames: int
    keeps_limits: bool
    merit: float  # about its mean reward if it keeps them; else minus its worst relative excess
    means: dict[str, float]  # of the limited quantities
    multipliers: dict[str, float]  # in units of the reward, for one unit of each quantity

    @property
    def standing(self) -> tuple[bool, float]:
        return self.keeps_limits, self.merit


class Manifest(pydantic.BaseModel, frozen=True):
    """The contents of a run's manifest.json."""

    format_version: int
    algo: str
    protocol: str
    scenario: dict[str, Any]
    held_out_span: tuple[float, float] | None  # the part of a trace that training never saw
    recipe: dict[str, Any]
    seed: int
    command: str | None
    versions: dict[str, str]
    channel_fingerprint: dict[str, Any] | None = None  # identifies a custom channel's model
    stopped_at: int | None = None  # frames, if it ended because its validation had levelled off
    trace_notes: list[str] | None = None  # the warnings from reading the trace's source
    reward_unit: pydantic.PositiveFloat = 1.0  # the learner's rewards are divided by this
    picked: Picked | None = None

    @classmethod
    def new(cls, algo: str, network: Network, recipe: Recipe, **others: Any) -> Self:
        versions = {name: importlib.metadata.version(name) for name in _PACKAGES}
        trace = network.scenario.trace
        return cls(
            format_version=FORMAT_VERSION,
            algo=algo,
            protocol=network.protocol.name,
            scenario=network.scenario.to_dict(),
            recipe=recipe.model_dump(mode="json"),
            versions=versions | {"python": platform.python_version()},
            channel_fingerprint=fingerprint_of(network.scenario),
            trace_notes=list(trace.notes) if trace else None,
            **others,
        )

    def settings(self) -> Recipe:
        """The stored recipe, checked."""
        return validated(ALGORITHMS[checks.one_of("algo", self.algo, ALGORITHMS)], self.recipe)

    def identity(self) -> dict[str, Any]:
        """What runs must share if their mean is to be reported."""
        plain = self.model_dump(include={"algo", "protocol", "channel_fingerprint"})
        return plain | self.scenario | self.settings().model_dump()

    def to_bytes(self) -> bytes:
        return self.model_dump_json(indent=2).encode() + b"\n"


def first_files(manifest: Manifest, network: Network) -> dict[str, bytes]:
    """The files that a run starts with. The manifest is last, since it makes the folder a run."""
    files = {}
    if network.scenario.trace:
        table = io.BytesIO()
        np.save(table, network.scenario.trace.gains_db, allow_pickle=False)
        files[TRACE] = table.getvalue()
    return files | {MANIFEST: manifest.to_bytes()}


def read_manifest(folder: Path) -> tuple[Manifest, Network]:
    """The manifest and the network of training. A custom channel is named, not imported."""
    if not (folder / MANIFEST).is_file():
        inside = ", ".join(str(path.parent) for path in sorted(folder.glob(f"*/{MANIFEST}"))[:3])
        remedy = f" Name a run inside it, such as {inside}." if inside else ""
        raise InputError(f"{folder} is not a run: it has no {MANIFEST}.{remedy}")
    try:
        values = json.loads(read_bytes(folder / MANIFEST, "manifest", 2**24))
        version = values.get("format_version") if isinstance(values, dict) else None
        if not (isinstance(version, int) and version > FORMAT_VERSION):
            checks.whole_number("format_version", version, 1, FORMAT_VERSION)
            manifest = validated(Manifest, values)
            manifest.settings()
            scenario = manifest.scenario | {"trace": _stored_trace(folder, manifest)}
            return manifest, Network(manifest.protocol, scenario)
    except (ValueError, EOFError, RecursionError) as error:
        raise damaged(folder, MANIFEST, error) from error
    raise InputError(
        f"The run {folder} has format version {version}. Upgrade relay-env to open it."
    )


def _stored_trace(folder: Path, manifest: Manifest) -> Any:
    if manifest.scenario.get("trace") is None:
        return None
    table = io.BytesIO(read_bytes(folder / TRACE, "trace", 9 * MAX_TRACE_CELLS))
    trace = stored_trace(np.load(table, allow_pickle=False), manifest.trace_notes)
    if trace.digest != manifest.scenario["trace"]:
        raise InputError(f"{TRACE} is not the trace that it names.")
    return trace


def damaged(folder: Path, file: str, cause: object) -> InputError:
    """The error for a run whose `file` cannot be used."""
    return InputError(
        f"The run {folder} is damaged ({file}: {str(cause).rstrip('.')}). "
        "Restore it from a copy, or train again."
    )


def check_channel_named(folder: Path, trained_on: Network, named: bool) -> None:
    """Refuse a run on a custom channel unless the user has `named` a channel again."""
    if trained_on.scenario.channel is not None and not named:
        raise InputError(
            f"{folder} was trained on a custom channel, and a run never imports code. "
            f"Name it again: --channel {trained_on.scenario.channel}"
        )


def curve_text(curve: list[list[float]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([CURVE_COLUMNS, *curve])
    return text.getvalue()


def read_curve(folder: Path) -> np.ndarray | None:
    """The rows of `CURVE_COLUMNS`, or None if the log is unreadable. An agent works without it."""
    try:
        return np.loadtxt(folder / CURVE, delimiter=",", skiprows=1, ndmin=2, usecols=(0, 1, 2))
    except (OSError, ValueError):
        return None
