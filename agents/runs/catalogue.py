"""The pretrained agents inside the package."""

import os
from pathlib import Path

_FOLDER = Path(__file__).parents[1] / "pretrained"


def pretrained_names() -> list[str]:
    """List the agents that come with the package.

    Returns:
        Their names in alphabetical order, such as "femto-nodba". `load_agent` takes any of them.
    """
    return sorted(manifest.parent.name for manifest in _FOLDER.glob("*/manifest.json"))


def folder_of(run: str | os.PathLike) -> Path:
    """A run's folder, from its path or a pretrained agent's name."""
    if isinstance(run, str) and run in pretrained_names():
        return _FOLDER / run
    return Path(run).expanduser()
