"""Save a learner's progress at intervals, and restore it."""

import time
from pathlib import Path
from typing import Any

from relay_agents.agent import Agent
from relay_agents.runs.folder import (
    CHECKPOINT,
    CURVE,
    MANIFEST,
    SB3_ZIP,
    TENSORBOARD,
    WEIGHTS,
    remove_results,
)
from relay_agents.runs.manifest import Manifest, curve_text
from relay_agents.runs.tensors import load_weights, read_tensors, tensor_bytes
from relay_agents.storage.writing import staged
from relay_agents.training.stopping import planned_end
from relay_agents.training.tensorboard_log import TensorboardLog
from relay_env import RelayVectorEnv
from relay_env.numerics import Purpose, generator
from relay_env.simulation import frame_count

_LONGEST_GAP = 60.0  # seconds between checkpoints
_VALIDATION_ENVS, _VALIDATION_WARM_UP, _VALIDATION_FRAMES = 128, 64, 192


class Checkpoints:
    """A run's saved progress. Call `restore` before saving, to say whose progress it is.

    Attributes:
        curve: A row for each checkpoint: frames, seconds and the validation's mean reward.
    """

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self._folder, self._manifest, self._recipe = folder, manifest, manifest.settings()
        self.curve: list[list[float]] = []
        if (folder / CHECKPOINT).exists():
            self.curve = read_tensors(folder / CHECKPOINT)[1]["curve"]
        self._last_time = time.monotonic()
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
        reward, now = self._validate(), time.monotonic()
        seconds = (self.curve[-1][1] if self.curve else 0) + now - self._last_time
        self.curve.append([frames, round(seconds, 2), reward])
        self._last_time = now
        weights = self._learner.module.state_dict()
        files: dict[str, bytes | str] = {WEIGHTS: tensor_bytes(weights, {"frames": frames})}
        if archive := self._learner.sb3_zip():
            files[SB3_ZIP] = archive
        files[CURVE] = curve_text(self.curve)
        if planned_end(self._recipe, self.curve) <= frames < self._recipe.frames:
            files[MANIFEST] = self._manifest.model_copy(update={"stopped_at": frames}).to_bytes()
        tensors = {f"weights/{name}": tensor for name, tensor in weights.items()}
        for index, moments in self._learner.optimizer.state_dict()["state"].items():
            tensors |= {f"optimizer/{index}/{name}": tensor for name, tensor in moments.items()}
        files[CHECKPOINT] = tensor_bytes(tensors, {"frames": frames, "curve": self.curve})
        with staged({self._folder / name: data for name, data in files.items()}):
            remove_results(self._folder)
        self._log.add(frames, {"validation/mean_reward": reward, **self._learner.scalars})

    def restore(self, learner: Any, agent: Agent) -> None:
        """Load the last checkpoint, if any, into `learner`, which is saved from now on."""
        self._learner, self._agent = learner, agent
        if not self.curve:
            return
        tensors, _ = read_tensors(self._folder / CHECKPOINT)
        weights, optimizer = {}, self._learner.optimizer.state_dict()
        for key, tensor in tensors.items():
            part, name = key.split("/", 1)
            if part == "weights":
                weights[name] = tensor
            else:
                index, name = name.split("/")
                optimizer["state"].setdefault(int(index), {})[name] = tensor
        load_weights(self._learner.module, weights, self._folder / CHECKPOINT)
        self._learner.optimizer.load_state_dict(optimizer)

    def _validate(self) -> float:
        """The greedy policy's mean reward, on the same channels at every checkpoint."""
        env = RelayVectorEnv(_VALIDATION_ENVS, self._agent.network, max_episode_steps=None)
        env.np_random = generator(Purpose.VALIDATING, self._manifest.seed)
        observations, total = env.reset()[0], 0.0
        for frame in range(_VALIDATION_WARM_UP + _VALIDATION_FRAMES):
            observations, rewards, *_ = env.step(self._agent.predict(observations)[0])
            if frame >= _VALIDATION_WARM_UP:
                total += float(rewards.mean())
        frame_count.add(-env.frames_played)  # validation is no part of a training's budget
        return total / _VALIDATION_FRAMES
