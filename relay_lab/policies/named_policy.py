"""A policy as a comparison holds it."""

import dataclasses
from collections.abc import Callable

from relay_agents.runs import Origin
from relay_baselines import Baseline
from relay_env import Network
from relay_lab.policies.calling import Caller
from relay_lab.policies.user_env import UserEnv


@dataclasses.dataclass(frozen=True)
class NamedPolicy:
    """A policy, with its row's name and all that is known of how to play it.

    Attributes:
        name: The name of its row.
        player: What chooses the actions.
        origin: What it was trained on, as far as that is known.
        user_env: The environment to step for it, or None if it is played in batches.
        may_batch: Whether it may be played in batches instead, if a trial shows no difference.
        notes: Caveats, each written to follow the policy's name in a sentence.
        by_path: Whether it was named by its run folder.
        is_sb3: Whether it is a Stable-Baselines3 model.
        is_built: Whether it was made by calling the user's function or class with `env`.
        tuned_to: For a baseline on random networks, a function that tunes it to one of them.
    """

    name: str
    player: Baseline | Caller
    origin: Origin = dataclasses.field(default_factory=Origin)
    user_env: UserEnv | None = None
    may_batch: bool = False
    notes: tuple[str, ...] = ()
    by_path: bool = False
    is_sb3: bool = False
    is_built: bool = False
    tuned_to: Callable[[Network], Baseline] | None = None

    def on(self, network: Network) -> "NamedPolicy":
        """The policy as it plays one drawn network. Only a baseline is tuned to that."""
        return dataclasses.replace(self, player=self.tuned_to(network)) if self.tuned_to else self


def named_baseline(name: str, baseline: Baseline) -> NamedPolicy:
    return NamedPolicy(name, baseline, Origin(learned=baseline.learned, track="analytic"))
