"""The built wheel, unpacked away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
WITHOUT_EXTRAS = """
import os, sys
from importlib.machinery import PathFinder
find, absent = PathFinder.find_spec, {"torch", "stable_baselines3", "sb3_contrib", "distributed"}
PathFinder.find_spec = lambda name, *rest: None if name in absent else find(name, *rest)
site = sys.argv[1]
sys.path.insert(0, site)
real_access = os.access  # root may write anywhere, so file modes cannot stand in for read-only
os.access = lambda path, mode: not str(path).startswith(site) and real_access(path, mode)
import relay_agents, relay_env
from relay_lab.cli import main
assert relay_env.__file__.startswith(site) and len(relay_agents.pretrained_names()) == 15
main(sys.argv[2:])
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Built by way of the sdist, so that a file missing from either shows."""
    folder = tmp_path_factory.mktemp("install")
    ignored = shutil.ignore_patterns(".*", "build", "dist", "__pycache__", "*.egg-info")
    shutil.copytree(
        ROOT,
        folder / "source",
        ignore=lambda at, names: ignored(at, names) | ({"runs"} if Path(at) == ROOT else set()),
    )
    command = [
        sys.executable,
        "-m",
        "build",
        "--no-isolation",
        "--outdir",
        folder,
        folder / "source",
    ]
    subprocess.run(command, check=True, capture_output=True, cwd=folder)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site"


def test_the_wheel_holds_every_module_under_its_own_names(site):
    names = {
        "relay_env": "relay_env",
        "relay_baselines": "baselines",
        "relay_agents": "agents",
        "relay_lab": "relay_lab",
    }
    assert {path.name for path in site.iterdir() if path.suffix != ".dist-info"} == set(names)
    for installed, folder in names.items():
        theirs, ours = (
            {p.relative_to(root) for p in root.rglob("*.py")}
            for root in (site / installed, ROOT / folder)
        )
        assert theirs == ours


def test_it_runs_read_only_without_torch_beside_a_folder_named_agents(site, tmp_path):
    (tmp_path / "agents").mkdir()
    (tmp_path / "agents/__init__.py").write_text("raise RuntimeError('not ours')")
    before = set(site.rglob("*"))

    def run(*arguments):
        command = [sys.executable, "-B", "-c", WITHOUT_EXTRAS, str(site), *arguments]
        variables = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache"), "NUMBA_CACHE_DIR": ""}
        return subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)

    played = run("compare", "--policies=paper", "--protocol=odba", "--json", "--out=report")
    assert played.returncode == 0, played.stderr
    assert played.stderr.count("Compiling, once") == 1
    assert json.loads(played.stdout)["ceiling"] == pytest.approx(3.4094, rel=2e-3)
    assert (tmp_path / "report/report.html").exists()
    refused = run("train")
    assert (refused.returncode, len(refused.stderr.splitlines())) == (2, 1)
    assert set(site.rglob("*")) == before
    assert list((tmp_path / "cache").rglob("*.nbc"))


def test_the_editable_install_exposes_no_common_names(tmp_path):
    code = "import importlib.util as u\n"
    code += "print([n for n in 'agents baselines tests train'.split() if u.find_spec(n)])"
    assert (
        subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).strip()
        == "[]"
    )
