"""A pytest plugin for an install with no extras: it skips each test or file that needs one."""

import sys

import pytest

EXTRAS = {"torch", "stable_baselines3", "sb3_contrib", "safetensors", "filelock", "tensorboard"}
EXTRAS |= {"distributed", "psutil", "nbformat", "sphinx"}


class SkipIfMissing:
    """The last of Python's finders, so it is asked only for what is not installed."""

    def find_spec(self, name, path=None, target=None):
        if name in EXTRAS:
            pytest.skip(f"{name} is not installed", allow_module_level=True)


sys.meta_path.append(SkipIfMissing())
