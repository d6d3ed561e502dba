"""Work to time. It uses only the first release's interface, so that any version can run it.

As a script, it times each workload that is named on a line of its input.
"""

import functools
import itertools
import sys
import time
from collections.abc import Callable
from typing import Any

import gymnasium

import relay_lab
from relay_env import Network

ENVS = 1024
IDS = {"ODBA": "relay_env:RelayODBA-v0", "NODBA": "relay_env:RelayNODBA-v0"}
Workload = Callable[[], float]  # does some work, and returns how many frames


def single(env: Any, steps: int = 20_000) -> Workload:
    env.reset(seed=0)
    actions = [env.action_space.sample() for _ in range(steps)]

    def work() -> float:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return steps

    return work


def vector(env: Any, envs: int = ENVS, steps: int = 1001, actions: Any = None) -> Workload:
    env.reset()
    actions = [env.action_space.sample() for _ in range(50)] if actions is None else actions

    def work() -> float:
        for batch in itertools.islice(itertools.cycle(actions), steps):
            env.step(batch)
        return steps * envs

    return work


def evaluating(protocol: str, policy: str, frames: int = 2**23) -> Workload:
    return lambda: (
        relay_lab.compare(Network(protocol), [policy], frames=frames, regret=False).frames
    )


MAKERS: dict[str, Callable[[], Workload]] = {}
for _name, _id in IDS.items():
    MAKERS |= {
        f"One environment, {_name}": lambda id=_id: single(gymnasium.make(id)),
        f"{ENVS:,} environments, {_name}": lambda id=_id: vector(gymnasium.make_vec(id, ENVS)),
        f"Evaluating `paper`, {_name}": functools.partial(evaluating, _name, "paper", 2**22),
        f"Evaluating `optimal`, {_name}": functools.partial(evaluating, _name, "optimal", 2**22),
    }
MAKERS["Evaluating a pretrained agent"] = lambda: evaluating("nodba", "femto-nodba", 2**19)

if __name__ == "__main__":
    made = functools.cache(lambda name: MAKERS[name]())
    for line in sys.stdin:
        work = made(line.strip())
        start = time.perf_counter()
        print(work() / (time.perf_counter() - start), flush=True)
