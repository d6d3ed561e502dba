"""Load an SB3 zip. It holds pickles, which run code, so this happens only when one is named."""

import json
import zipfile
from pathlib import Path
from typing import Any

from relay_agents.sb3_learner import CLASSES
from relay_env import InputError, Network


def load_zip(path: Path, network: Network) -> Any:
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        masked = "maskable" in str(data["policy_class"]).lower()
        algo = "dqn" if "exploration_rate" in data else "maskable-ppo" if masked else "ppo"
        model = CLASSES[algo][0].load(path, device="cpu")
    except Exception as error:  # unpickling can raise anything
        raise InputError(
            f"{path} is not a readable PPO, MaskablePPO or DQN zip: {error}"
        ) from error
    forms = [network.replace(flat_actions=flat).actions.space() for flat in (False, True)]
    if model.action_space not in forms or model.observation_space.shape != (network.codec.size,):
        raise InputError(
            f"{path} does not fit this network: it maps {model.observation_space.shape} "
            f"observations to {model.action_space}. Give its --protocol and --scenario."
        )
    return model
