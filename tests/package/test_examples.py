import importlib
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas
import pytest

import relay_lab
from relay_agents import load_recipe
from relay_env import Network, load_scenario
from relay_lab.studies.spec import read_study

ROOT = Path(__file__).parents[2]
# Uniform choices get about 2.1 bit/s/Hz on femto NODBA and 1.5 on ODBA; the ceiling is 4.40.
LEAST_RATES = {
    "evaluate_baseline.py": 3.7,
    "maskable_ppo.py": 2.0,
    "own_channel.py": 1.0,
    "own_policy.py": 3.0,
    "sb3_subprocesses.py": 2.6,
    "torch_actor_critic.py": 3.0,
}


@pytest.mark.parametrize("script", LEAST_RATES)
def test_example_scripts(script, cli, capsys):
    """One that starts processes gets a Python of its own. The rest share this one's imports."""
    path = ROOT / "examples" / script
    # In a fresh Python, an id is known only by its prefix "relay_env:".
    assert not re.search(r'"Relay\w+-v', path.read_text(encoding="utf-8"))
    if "subprocesses" in script:
        printed = subprocess.check_output([sys.executable, path], text=True)
    else:
        runpy.run_path(str(path), run_name="__main__")
        printed = capsys.readouterr().out
    assert LEAST_RATES[script] < float(re.search(r"Sum rate: ([\d.]+)", printed)[1]) < 4.4


def test_the_example_trainer(cli, monkeypatch):
    assert {path.name for path in ROOT.glob("examples/*.py")} == {*LEAST_RATES, "own_trainer.py"}
    monkeypatch.syspath_prepend(ROOT / "examples")
    (result,) = cli.json("bench", "--trainer=own_trainer:train", "--quick", "--workers=0")[
        "results"
    ]
    assert result["frames"] == 2**17
    assert min(tier["score"] for tier in result["tiers"].values()) > 0.3


def test_the_tutorial(cli):
    """Its commands run on one quick task, since the whole suite takes an hour."""
    text = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    Path("my_agent.py").write_text(re.search(r"```python\n(.*?)```", text, re.S)[1])
    for command in re.findall(r"^relay-env (.*)", text, re.M):
        printed = cli.json(*shlex.split(command), "--quick", "--tier=known", "--workers=0")
    mine = printed["results"][0]
    assert (mine["policy"], mine["frames"], mine["over_budget"]) == ("My PPO", 2**17, False)
    assert mine["score"] > 0.8
    assert Path("results/mine/report.html").exists()


def test_the_rate_region_has_the_papers_policy_inside_it(monkeypatch):
    """Its uplink and downlink are the built-in network's, and no sum is above that optimum."""
    monkeypatch.syspath_prepend(ROOT / "examples/rate_region")
    region = importlib.import_module("region")
    assert len(read_study(ROOT / "examples/rate_region/study.toml").entries) == 2 * 8
    network = Network(system_model=region.Region, least_uplink=1.9)
    ours = relay_lab.compare(network, {"paper": region.Paper}, frames=200_000)
    built_in = relay_lab.compare(Network("nodba"), ["paper"], frames=200_000)
    rates = {"uplink": built_in["paper"].ul_rate, "downlink": built_in["paper"].dl_rate}
    assert {way: ours["paper"].means[way] for way in rates} == pytest.approx(rates, rel=0.01)
    assert 0.995 * built_in.optimum < 1.9 + ours.optimum < 1.001 * built_in.optimum


def test_the_outage_example_shows_its_diversity_orders(tmp_path):
    """With two relays, the heuristic can use both links to them and one from its reserve."""
    folder = shutil.copytree(ROOT / "examples/outage", tmp_path / "outage")
    study = (folder / "study.toml").read_text(encoding="utf-8").replace("64_000", "320")
    study = study.replace("5, 10, 15, 20, 25, 30", "30, 40").replace(', "three-relays.toml"', "")
    (folder / "study.toml").write_text("eval_frames = 50_000\n" + study, encoding="utf-8")
    command = "-m", "relay_lab", "sweep", "study.toml", "--out=out", "--workers=0"
    subprocess.run([sys.executable, *command], cwd=folder, check=True)
    outages = pandas.read_csv(folder / "out/results.csv").pivot(
        index="snr_shift_db", columns="policy", values="outage"
    )
    orders = np.log10(outages.loc[30] / outages.loc[40]).to_dict()
    assert 1.9 < orders.pop("DQN") < 4.1
    assert orders == pytest.approx({"optimal": 4, "max-link": 2, "heuristic": 3}, abs=0.05)
    assert (folder / "out/outage_by_snr_shift_db.pdf").exists()


def test_example_files():
    assert load_scenario(ROOT / "examples/scenario.toml").users == 3
    assert load_recipe("ppo", ROOT / "examples/recipe.toml").policy == "mlp"
    assert len(read_study(ROOT / "examples/study.toml").entries) == 2 * 3 * 2 * 3
