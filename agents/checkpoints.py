"""Save a learner's progress at intervals, and restore it."""

import time
from pathlib import Path
from typing import Any

from torch.utils.tensorboard import SummaryWriter

from relay_agents.agent import Agent
from relay_agents.manifest import write_curve
from relay_agents.tensors import CHECKPOINT, WEIGHTS, load_weights, read_tensors, write_tensors
from relay_env import RelayVectorEnv
from relay_env.files import write_atomically
from relay_env.seeds import Purpose, generator

SB3_ZIP, TENSORBOARD = "model.zip", "tensorboard"
_LONGEST_GAP = 60.0  # seconds between checkpoints
_VALIDATION_ENVS, _VALIDATION_WARM_UP, _VALIDATION_FRAMES = 128, 64, 192


class Checkpoints:
    def __init__(self, folder: Path, learner: Any, agent: Agent, seed: int, spacing: float) -> None:
        self._folder, self._learner, self._agent = folder, learner, agent
        self._seed, self._spacing = seed, spacing
        self._curve: list[list[float]] = []
        if (folder / CHECKPOINT).exists():
            self._restore()
        self._last_time = time.monotonic()
        step = self.frames_saved + 1 if self._curve else None
        self._writer = SummaryWriter(str(folder / TENSORBOARD), purge_step=step)

    @property
    def frames_saved(self) -> int:
        return int(self._curve[-1][0]) if self._curve else 0

    def save_if_due(self, frames: int) -> None:
        crossed = frames // self._spacing > self.frames_saved // self._spacing
        overdue = time.monotonic() - self._last_time > _LONGEST_GAP
        if not self._curve or crossed or (overdue and frames > self.frames_saved):
            self.save(frames)

    def save(self, frames: int) -> None:
        """The checkpoint goes last, so a crash never leaves it ahead of the other files."""
        reward, now = self._validate(), time.monotonic()
        seconds = (self._curve[-1][1] if self._curve else 0) + now - self._last_time
        self._curve.append([frames, round(seconds, 2), reward])
        self._last_time = now
        weights = self._learner.module.state_dict()
        write_tensors(self._folder / WEIGHTS, weights, {"frames": frames})
        if archive := self._learner.sb3_zip():
            write_atomically(self._folder / SB3_ZIP, archive)
        write_curve(self._folder, self._curve)
        for name, value in {"validation/mean_reward": reward, **self._learner.scalars}.items():
            self._writer.add_scalar(name, value, frames)
        self._writer.flush()
        tensors = {f"weights/{name}": tensor for name, tensor in weights.items()}
        for index, moments in self._learner.optimizer.state_dict()["state"].items():
            tensors |= {f"optimizer/{index}/{name}": tensor for name, tensor in moments.items()}
        write_tensors(self._folder / CHECKPOINT, tensors, {"frames": frames, "curve": self._curve})

    def close(self) -> None:
        self._writer.close()

    def _restore(self) -> None:
        tensors, details = read_tensors(self._folder / CHECKPOINT)
        weights, optimizer = {}, self._learner.optimizer.state_dict()
        for key, tensor in tensors.items():
            kind, name = key.split("/", 1)
            if kind == "weights":
                weights[name] = tensor
            else:
                index, name = name.split("/")
                optimizer["state"].setdefault(int(index), {})[name] = tensor
        load_weights(self._learner.module, weights, self._folder / CHECKPOINT)
        self._learner.optimizer.load_state_dict(optimizer)
        self._curve = details["curve"]

    def _validate(self) -> float:
        """The greedy policy's mean reward, on the same channels at every checkpoint."""
        env = RelayVectorEnv(_VALIDATION_ENVS, self._agent.network, max_episode_steps=None)
        env.np_random = generator(Purpose.VALIDATING, self._seed)
        observations, total = env.reset()[0], 0.0
        for frame in range(_VALIDATION_WARM_UP + _VALIDATION_FRAMES):
            observations, rewards, *_ = env.step(self._agent.predict(observations)[0])
            total += float(rewards.mean()) * (frame >= _VALIDATION_WARM_UP)
        return total / _VALIDATION_FRAMES
