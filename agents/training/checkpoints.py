"""Save a learner's progress at intervals, and restore it."""

import time
from pathlib import Path
from typing import Any

from relay_agents.agent import Agent
from relay_agents.limits import Limits, limits_of
from relay_agents.runs.folder import (
    CHECKPOINT,
    CURVE,
    MANIFEST,
    SB3_ZIP,
    TENSORBOARD,
    WEIGHTS,
    remove_results,
)
from relay_agents.runs.manifest import Manifest, Picked, curve_text
from relay_agents.runs.tensors import Tensors, load_weights, read_tensors, tensor_bytes
from relay_agents.storage.writing import staged
from relay_agents.training.stopping import planned_end
from relay_agents.training.tensorboard_log import TensorboardLog
from relay_agents.training.validating import Validation, validate

_LONGEST_GAP = 60.0  # seconds between checkpoints


class Checkpoints:
    """A run's saved progress. Call `restore` before saving, to say whose progress it is.

    The run's agent is the latest one. With limits it is the best so far that keeps them, or else
    the nearest, and the checkpoint holds both that one and the latest.

    Attributes:
        curve: A row for each checkpoint: frames, seconds and the validation's mean reward.
    """

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self._folder, self._manifest, self._recipe = folder, manifest, manifest.settings()
        self.curve: list[list[float]] = []
        if (folder / CHECKPOINT).exists():
            self.curve = read_tensors(folder / CHECKPOINT)[1]["curve"]
        self._last_time = time.monotonic()
        self._picked: Picked | None = None
        self._picked_weights: Tensors = {}
        self._log = TensorboardLog(folder / TENSORBOARD, self.frames_saved + 1 if self.curve else 0)

    @property
    def frames_saved(self) -> int:
        return int(self.curve[-1][0]) if self.curve else 0

    def save_if_due(self, frames: int) -> None:
        """Save at the start, at each of the recipe's checkpoints, and at least once a minute.

        A run with a patience is saved only between its stretches, so that it resumes exactly.
        """
        spacing = self._recipe.frames / self._recipe.checkpoints
        crossed = frames // spacing > self.frames_saved // spacing
        overdue = time.monotonic() - self._last_time > _LONGEST_GAP and frames > self.frames_saved
        if not self.curve or (not self._recipe.patience and (crossed or overdue)):
            self.save(frames)

    def save(self, frames: int) -> None:
        """Validate and save. The checkpoint is written last, so it is never ahead of the rest."""
        validation = validate(self._agent, self._manifest.seed)
        reward, now = validation.reward, time.monotonic()
        seconds = (self.curve[-1][1] if self.curve else 0) + now - self._last_time
        self.curve.append([frames, round(seconds, 2), reward])
        self._last_time = now
        weights = {name: each.clone() for name, each in self._learner.module.state_dict().items()}
        tensors = {f"weights/{name}": tensor for name, tensor in weights.items()}
        details, scalars = {"frames": frames, "curve": self.curve}, {}
        changes: dict[str, Any] = {}  # to the manifest
        if limits_of(self._agent.network):
            scalars = self._pick(frames, validation, weights)
            tensors |= {f"picked/{name}": each for name, each in self._picked_weights.items()}
            tensors["multipliers/latest"] = self._learner.multipliers
            changes["picked"], details["picked"] = self._picked, dict(self._picked or ())
        if planned_end(self._recipe, self.curve) <= frames < self._recipe.frames:
            changes["stopped_at"] = frames
        files = self._agent_files(frames, weights) | {CURVE: curve_text(self.curve)}
        if changes:
            files[MANIFEST] = self._manifest.model_copy(update=changes).to_bytes()
        for index, moments in self._learner.optimizer.state_dict()["state"].items():
            tensors |= {f"optimizer/{index}/{name}": tensor for name, tensor in moments.items()}
        files[CHECKPOINT] = tensor_bytes(tensors, details)
        with staged({self._folder / name: data for name, data in files.items()}):
            remove_results(self._folder)
        self._log.add(
            frames, {"validation/mean_reward": reward, **scalars, **self._learner.scalars}
        )

    def restore(self, learner: Any, agent: Agent) -> None:
        """Load the last checkpoint, if any, into `learner`, which is saved from now on."""
        self._learner, self._agent = learner, agent
        if not self.curve:
            return
        tensors, details = read_tensors(self._folder / CHECKPOINT)
        weights, optimizer = {}, self._learner.optimizer.state_dict()
        for key, tensor in tensors.items():
            part, name = key.split("/", 1)
            if part == "weights":
                weights[name] = tensor
            elif part == "picked":
                self._picked, self._picked_weights[name] = Picked(**details[part]), tensor
            elif part == "multipliers":
                self._learner.multipliers.copy_(tensor)
            else:
                index, name = name.split("/")
                optimizer["state"].setdefault(int(index), {})[name] = tensor
        load_weights(self._learner.module, weights, self._folder / CHECKPOINT)
        self._learner.optimizer.load_state_dict(optimizer)

    def _pick(self, frames: int, validation: Validation, weights: Tensors) -> dict[str, float]:
        """Keep these weights if they are the best so far. Returns the scalars for the log."""
        limits, multipliers = Limits(self._agent.network), self._learner.multipliers.numpy()
        keeps_limits, merit = validation.standing(limits, multipliers)
        latest = Picked(
            frames=frames,
            keeps_limits=keeps_limits,
            merit=merit,
            means=limits.means_by_name(validation.uses.mean(axis=0)),
            multipliers=limits.multipliers_by_name(multipliers),
        )
        # A later agent's multipliers are better settled, so it wins unless it is surely worse.
        leeway = validation.reward_noise if keeps_limits else 0.0
        if not self._picked or (keeps_limits, merit + leeway) >= self._picked.standing:
            self._picked, self._picked_weights = latest, weights
        scalars = {f"validation/means/{name}": mean for name, mean in latest.means.items()}
        return scalars | {f"multipliers/{name}": each for name, each in latest.multipliers.items()}

    def _agent_files(self, frames: int, latest: Tensors) -> dict[str, bytes | str]:
        """The weights of the run's agent, and the same as a zip if it is an SB3 model."""
        weights, module = self._picked_weights or latest, self._learner.module
        files: dict[str, bytes | str] = {WEIGHTS: tensor_bytes(weights, {"frames": frames})}
        module.load_state_dict(weights)
        if archive := self._learner.sb3_zip():
            files[SB3_ZIP] = archive
        module.load_state_dict(latest)
        return files
