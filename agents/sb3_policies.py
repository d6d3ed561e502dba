"""Our policies for each SB3 algorithm. Saved zips name them by this path, so it never changes."""

from typing import Any

from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO

from relay_agents.recipes import Sb3Recipe
from relay_agents.sb3.policies import (
    MaskableStructuredPolicy,
    StructuredDqnPolicy,
    StructuredPolicy,
    structured_arguments,
)
from relay_agents.sb3.shared_policies import (
    MaskableSharedPolicy,
    SharedDqnPolicy,
    SharedPolicy,
    shared_layout,
)
from relay_env import Network

# For each algorithm: its SB3 class, its structured policy and its shared policy.
CLASSES: dict[str, tuple[Any, Any, Any]] = {
    "ppo": (PPO, StructuredPolicy, SharedPolicy),
    "maskable-ppo": (MaskablePPO, MaskableStructuredPolicy, MaskableSharedPolicy),
    "dqn": (DQN, StructuredDqnPolicy, SharedDqnPolicy),
}
for _, _structured, _shared in CLASSES.values():
    _structured.__module__ = _shared.__module__ = __name__  # so that new zips use this path too


def policy_for(algo: str, network: Network, recipe: Sb3Recipe) -> tuple[Any, dict]:
    """The policy's class and its `policy_kwargs`."""
    algorithm, structured, shared = CLASSES[algo]
    if recipe.policy == "structured":
        return structured, structured_arguments(network, recipe)
    arguments: dict[str, Any] = {"net_arch": list(recipe.hidden)}
    if recipe.policy == "mlp":
        return algorithm.policy_aliases["MlpPolicy"], arguments
    return shared, arguments | {"layout": shared_layout(network)}
