import ast
import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
BASE = {"relay_env", "numpy", "numba", "gymnasium"}
TORCH = {"torch", "stable_baselines3", "sb3_contrib", "safetensors", "filelock", "tensorboard"}
ALLOWED = {
    "relay_env": BASE,
    "baselines": BASE | {"relay_baselines", "scipy", "threadpoolctl"},
    "agents": BASE | TORCH | {"relay_agents", "pydantic"},
    "relay_lab": BASE
    | {"relay_baselines", "relay_agents", "relay_lab"}
    | {"matplotlib", "PIL", "jinja2", "typer", "rich", "distributed"},
}
# These load only when they are used.
EXCEPTIONS = {
    "rendering/picture.py": {"PIL"},
    "rendering/window.py": {"matplotlib"},
    "channels/fading.py": {"scipy"},
}
PUBLIC = {
    "relay_env": "PRESETS Channel InputError Network RelayEnv RelayVectorEnv Scenario "
    "decode_observation jakes_correlation load_scenario network_of",
    "relay_baselines": "NAMES Baseline Optimum RecordRegret RecordRegretVector Tuning make "
    "solve_optimum tune_lambdas",
    "relay_agents": "Agent RelayVecEnv load_agent load_recipe pretrained_names resume train",
    "relay_lab": "Comparison compare write_report",
}


@pytest.mark.parametrize("folder", ALLOWED)
def test_imports_point_one_way(folder):
    for path in (ROOT / folder).rglob("*.py"):
        imported = set()
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add("." if node.level else node.module.split(".")[0])
        allowed = ALLOWED[folder] | EXCEPTIONS.get(
            path.relative_to(ROOT / folder).as_posix(), set()
        )
        assert imported - sys.stdlib_module_names <= allowed, path


@pytest.mark.parametrize("package", PUBLIC)
def test_the_public_names_stay(package):
    module = importlib.import_module(package)
    assert set(module.__all__) >= set(PUBLIC[package].split())
    assert all(getattr(module, name) is not None for name in module.__all__)


def test_a_mixed_up_compile_cache_is_not_believed(tmp_path):
    """Two processes that compile at once can leave one protocol's code under another's name."""
    code = (
        "import relay_env as r\n"
        "for name in ('nodba', 'round-robin'):\n"
        "    e = r.RelayEnv(protocol=name); e.reset(seed=0); print(e.step(0)[1])"
    )
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    before = subprocess.check_output([sys.executable, "-c", code], env=variables)
    shutil.copy(*tmp_path.rglob("*_step_one*.nbc"))
    assert subprocess.check_output([sys.executable, "-c", code], env=variables) == before


def test_changed_physics_is_never_served_from_the_compile_cache(tmp_path):
    shutil.copytree(ROOT / "relay_env", tmp_path / "relay_env")
    code = "import relay_env as r; e = r.RelayEnv(protocol='odba'); e.reset(seed=0)\n"
    code += "print(e.step([0, 0])[1])"

    def reward():
        return float(subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path))

    before, odba = reward(), tmp_path / "relay_env/protocols/odba.py"
    odba.write_bytes(odba.read_bytes().replace(b"0.5 * capacity", b"1.0 * capacity"))
    assert reward() == pytest.approx(2 * before)
