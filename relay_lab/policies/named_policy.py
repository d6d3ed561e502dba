"""A policy as a comparison holds it."""

import dataclasses

from relay_agents.runs import Origin
from relay_baselines import Baseline
from relay_lab.policies.calling import Caller
from relay_lab.policies.user_env import UserEnv


@dataclasses.dataclass(frozen=True)
class NamedPolicy:
    name: str
    player: Baseline | Caller
    origin: Origin = dataclasses.field(default_factory=Origin)
    user_env: UserEnv | None = None  # where it is played; None on the fast path
    may_batch: bool = False  # whether it can leave `user_env`, if a trial shows no difference
    notes: tuple[str, ...] = ()  # each follows its name in a sentence
    by_path: bool = False  # whether it was named by its run folder
    is_sb3: bool = False
    is_built: bool = False  # whether a function of `env` made it


def named_baseline(name: str, baseline: Baseline) -> NamedPolicy:
    return NamedPolicy(name, baseline, Origin(learned=baseline.learned, track="analytic"))
