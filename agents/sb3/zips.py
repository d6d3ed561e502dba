"""Load an SB3 zip. It holds pickles, which run code, so this happens only when one is named."""

import json
import pickle
import re
import zipfile
from pathlib import Path
from typing import Any

from sb3_contrib import ARS, QRDQN, TRPO, MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.vec_env import VecNormalize

from relay_env import InputError

# A zip does not name its algorithm. The first of these settings that it holds tells which.
_ALGORITHM_BY_SETTING: dict[str, Any] = {
    "n_quantiles": QRDQN,
    "exploration_rate": DQN,
    "n_delta": ARS,
    "cg_max_steps": TRPO,
    "_last_lstm_states": RecurrentPPO,
    "clip_range": PPO,
    "gae_lambda": A2C,
}
_ZOO_STATISTICS, _ZOO_SETTINGS = "vecnormalize.pkl", "config.yml"


def load_zip(path: Path) -> Any:
    """The model, of any SB3 or sb3-contrib algorithm that takes discrete actions."""
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        algorithm = next((cls for key, cls in _ALGORITHM_BY_SETTING.items() if key in data), None)
        if algorithm is None:
            raise ValueError("it is of no algorithm that takes discrete actions")
        masked = "maskable" in str(data["policy_class"]).lower()
        # A replay buffer is never used here, and the saved size may be gigabytes.
        unused = {"buffer_size": 1} if "buffer_size" in data else None
        return (MaskablePPO if masked else algorithm).load(path, None, "cpu", unused)
    except Exception as error:  # unpickling can raise anything
        raise InputError(f"{path} is not a readable SB3 zip: {error}") from error


def statistics_beside(path: Path) -> Path | None:
    """The `VecNormalize` file that SB3's checkpoints or rl-zoo3 saved for this zip."""
    checkpoint = re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", path.stem)
    candidates = [path.with_name(f"{checkpoint}.pkl")] if checkpoint != path.stem else []
    if zoo := _zoo_folder(path):
        candidates.append(zoo / _ZOO_STATISTICS)
    return next((file for file in candidates if file.is_file()), None)


def zoo_wrappers(path: Path) -> Path | None:
    """rl-zoo3's settings for this zip, if they list wrappers."""
    zoo = _zoo_folder(path)
    if zoo is None or not (zoo / _ZOO_SETTINGS).is_file():
        return None
    listed = re.search(rb"\b(vec_)?env_wrapper\b", (zoo / _ZOO_SETTINGS).read_bytes())
    return zoo / _ZOO_SETTINGS if listed else None


def load_statistics(path: Path) -> VecNormalize:
    """What `VecNormalize.save` wrote. It is a pickle too."""
    try:
        statistics = pickle.loads(path.read_bytes())
    except Exception as error:
        raise InputError(f"{path} is not a readable VecNormalize file: {error}") from error
    if not isinstance(statistics, VecNormalize):
        raise InputError(f"{path} holds a {type(statistics).__name__}, not a VecNormalize.")
    return statistics


def _zoo_folder(path: Path) -> Path | None:
    """rl-zoo3 keeps a run's settings beside its zips, in a folder named for the environment."""
    if any((path.with_suffix("") / name).is_file() for name in (_ZOO_STATISTICS, _ZOO_SETTINGS)):
        return path.with_suffix("")
    folders = [settings.parent for settings in path.parent.glob(f"*/{_ZOO_SETTINGS}")]
    of_this_run = [
        folder for folder in folders if path.parent.resolve().name.startswith(folder.name)
    ]
    return of_this_run[0] if len(of_this_run) == 1 else None
