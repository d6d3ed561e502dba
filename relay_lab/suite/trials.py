"""One run of the benchmark: train a policy on a task, measure the cost, and score it."""

import contextlib
import dataclasses
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import relay_baselines
from relay_baselines.sampling import forget_solutions
from relay_env import Network, RelayVectorEnv
from relay_env.inputs.users_code import recording_imports
from relay_env.simulation import frame_count
from relay_lab.comparing import compare
from relay_lab.extras import require
from relay_lab.scoring.across_networks import noise_on_these_networks
from relay_lab.studies.cells import Cell, Result
from relay_lab.studies.own_code import SUBJECT, OwnCode
from relay_lab.studies.trainers import Trained, run_trainer


@dataclasses.dataclass(frozen=True)
class Trial(Cell):
    """A cell of the benchmark. Its `seed` is used for training only.

    Attributes:
        channel_seed: The seed of the channels on which the policy is scored.
        budget: The frames that training may take.
        trainer: The user's trainer, or None for one of our algorithms or baselines.
    """

    channel_seed: int
    budget: int
    trainer: OwnCode | None

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"trainer": self.trainer and self.trainer.digest}

    def is_stale(self, result: Result) -> bool:
        return self.trainer is not None and self.trainer.is_other_than(result)

    def play(self, run_folder: Path) -> Result:
        network = self.network()
        training = self._training(network, run_folder)
        _compile_step(network)
        # A trainer may change the current folder, and may import more as it trains or plays.
        with contextlib.chdir(Path.cwd()), recording_imports():
            start = _cpu_seconds()
            trained = training()
            seconds = _cpu_seconds() - start
            comparison = compare(
                trained.env,
                {SUBJECT: trained.policy},
                seed=self.channel_seed,
                frames=self.eval_frames,
                regret=False,
            )
        result = comparison.results[0]
        return {
            "sum_rate": result.sum_rate,
            "objective": result.objective,
            "objective_error": noise_on_these_networks(comparison, SUBJECT),
            "track": result.track,
            **trained.stored_count,
            "cpu_seconds": seconds,
            # A task's networks are given, so the first note, on their choice, does not apply.
            "notes": comparison.notes[1:] if comparison.networks else comparison.notes,
            **(self.trainer.record_of_run() if self.trainer else {}),
        }

    def _training(self, network: Network, run_folder: Path) -> Callable[[], Trained]:
        """A function that trains or tunes the policy. Imports are done first, to go untimed."""
        if self.trainer:
            function = self.trainer.load()
            return lambda: run_trainer(function, network, self.budget, self.seed, network)
        if self.recipe:
            require("train", "An algorithm")
            from relay_agents import train

            def by_algorithm() -> Trained:
                agent = train(
                    network, self.policy, out=run_folder, seed=self.seed, recipe=self.recipe
                )
                return Trained(agent, network, agent.origin.frames or 0)

            return by_algorithm
        forget_solutions()  # A cached solution would make the tuning seem to take no time.

        def by_tuning() -> Trained:
            if not network.scenario.is_random:
                return Trained(relay_baselines.make(self.policy, network), network, 0)
            for drawn in relay_baselines.drawn_networks(network):  # `compare` finds these again
                relay_baselines.make(self.policy, drawn)
            return Trained(self.policy, network, 0)

        return by_tuning


def _cpu_seconds() -> float:
    """The CPU time of this process, and of the processes that it has started and joined."""
    times = os.times()
    own = time.process_time() + times.children_user + times.children_system
    return own + _fork_server_seconds()


def _fork_server_seconds() -> float:
    """The CPU time of any fork server and of its ended children. Only Linux shows it."""
    try:
        status = Path(f"/proc/{frame_count.fork_server_id()}/stat").read_bytes()
    except OSError:
        return 0.0
    # After the name in brackets, fields 12 to 15 are its user and system time, then its children's.
    ticks = status.rpartition(b")")[2].split()[11:15]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def _compile_step(network: Network) -> None:
    """Take one step, so that Numba's compiling is not counted as training time."""
    envs = RelayVectorEnv(1, network)
    envs.reset(seed=0)
    envs.step(envs.action_space.sample())
