import re
from pathlib import Path

import numpy as np
import pytest
import torch

MANUAL = Path(__file__).parents[2] / "docs/tools.md"


@pytest.fixture(autouse=True)
def seeded_in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    torch.manual_seed(0)
    np.random.seed(0)  # noqa: NPY002  Tianshou explores with the global generator


@pytest.fixture
def snippet():
    """The code in one language under a heading of the manual."""

    def find(heading, language):
        section = MANUAL.read_text(encoding="utf-8").split(f"\n## {heading}")[1].split("\n## ")[0]
        return re.search(rf"```{language}\n(.*?)```", section, re.S)[1]

    return find


@pytest.fixture
def run_snippet(snippet):
    """Run a tool's Python, and give its variables."""

    def run(heading):
        variables = {}
        exec(snippet(heading, "python"), variables)
        return variables

    return run
