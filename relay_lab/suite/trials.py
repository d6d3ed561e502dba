"""A study's cell that runs one entrant on one task with one seed, and keeps its accounts."""

import dataclasses
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import relay_baselines
from relay_baselines.sampling import forget_solutions
from relay_env import InputError, Network, RelayVectorEnv
from relay_lab.extras import require
from relay_lab.scoring.comparison import compare
from relay_lab.studies.cells import Cell
from relay_lab.studies.users_code import have_changed, importing_afresh, loaded_sources
from relay_lab.suite.trainers import EnvMaker, Trainer

SUBJECT = "The policy"  # its name in the comparison, and so in that comparison's notes


class _Trained(NamedTuple):
    policy: Any
    env: Any  # to play it on
    frames: int


@dataclasses.dataclass(frozen=True)
class Trial(Cell):
    channel_seed: int  # of the comparison; `seed` is the training's
    budget: int
    trainer: Trainer | None

    @property
    def trains(self) -> bool:
        return bool(self.recipe or self.trainer)

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"trainer": self.trainer and self.trainer.digest}

    def is_stale(self, result: dict[str, Any]) -> bool:
        return have_changed(result.get("sources", {}))

    def play(self, run_folder: Path) -> dict[str, Any]:
        network = Network(self.protocol, self.scenario)
        training = self._training(network, run_folder)
        _compile_step(network)
        start = time.process_time()
        policy, env, frames = training()
        seconds = time.process_time() - start
        comparison = compare(
            env, {SUBJECT: policy}, seed=self.channel_seed, frames=self.eval_frames, regret=False
        )
        result = comparison.results[0]
        return {
            "sum_rate": result.sum_rate,
            "objective": result.objective,
            "objective_error": result.objective_ci95[1] - result.objective,
            "track": result.track,
            "training_frames": frames,
            "cpu_seconds": seconds,
            "notes": comparison.notes,
            "sources": loaded_sources() if self.trainer else {},
        }

    def _training(self, network: Network, run_folder: Path) -> Callable[[], _Trained]:
        """What is timed. Imports are done by now."""
        if self.trainer:
            function = self.trainer.load()
            return lambda: self._by_trainer(function, network)
        if self.recipe:
            require("train", "An algorithm")
            from relay_agents import train

            def by_algorithm() -> _Trained:
                agent = train(
                    network, self.policy, out=run_folder, seed=self.seed, recipe=self.recipe
                )
                return _Trained(agent, network, agent.origin.frames or 0)

            return by_algorithm
        forget_solutions()
        return lambda: _Trained(relay_baselines.make(self.policy, network), network, 0)

    def _by_trainer(self, function: Any, network: Network) -> _Trained:
        make_envs = EnvMaker(network, self.seed)
        with importing_afresh():  # it may import more as it runs
            policy = function(make_envs, self.budget, self.seed)
        if policy is None:
            raise InputError("The trainer returned None. It must return its policy.")
        # `relay_agents.train` steps environments of its own.
        elsewhere = getattr(getattr(policy, "origin", None), "frames", None) or 0
        return _Trained(policy, make_envs.env_to_play(), make_envs.frames_taken() + elsewhere)


def _compile_step(network: Network) -> None:
    envs = RelayVectorEnv(1, network)
    envs.reset(seed=0)
    envs.step(envs.action_space.sample())
