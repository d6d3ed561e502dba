"""Allowances for runs and recipes that the first release stored."""

import json
from pathlib import Path
from typing import Any

from relay_env import Network

__all__ = ["as_first_released", "matches_first_recipe"]

_LATER_SETTINGS = {
    "shared_draws": 1,
    "discount": 1.0,
    "patience": 0,
    "observed_shaping": False,
    "shortlist": 0,
}


def as_first_released(recipe: dict[str, Any]) -> dict[str, Any]:
    """The recipe without later settings that are at their defaults, so that its hash is kept."""
    return {key: value for key, value in recipe.items() if _LATER_SETTINGS.get(key, ...) != value}


def matches_first_recipe(
    stored: dict[str, Any], network: Network, algo: str, recipe: Any, settings: dict[str, Any]
) -> bool:
    """Whether `recipe` and `settings` gave the `stored` values before recipes had variants."""
    from relay_agents.recipes import recipe_for, recipe_on  # here, so that --help skips pydantic

    plain = recipe_for(network, algo, recipe_on(None, algo, recipe, **settings))
    return stored.items() <= plain.model_dump().items()


def log_suffix(manifest: dict[str, Any]) -> str:
    """How the names of a run's TensorBoard logs end. The first release gave them no suffix."""
    return ".relay-env" if "channel_fingerprint" in manifest else ""


def seeds_in(seed_list: Path, present: list[int]) -> list[Any]:
    """The seeds in this list. The first release wrote none, so all that are `present` count."""
    return json.loads(seed_list.read_bytes())["relay_env_seeds"] if seed_list.exists() else present
