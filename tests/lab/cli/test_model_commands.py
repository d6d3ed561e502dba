"""A user's system model in the commands, in run folders and in studies."""

import csv
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from reference_models import MODELS, FullDuplex

import relay_agents
import relay_lab
from relay_env import InputError, Network

ROOT = Path(__file__).parents[3]
MODEL = "--system-model=my_paper:FullDuplex"
BRIEF = "--frames=4096", "--eval-frames=4096"
STUDY = """
system_model = "my_paper:FullDuplex"
baselines = ["greedy"]
eval_frames = 65536
[grid]
buffer = [8, 1000]
"""


@pytest.fixture
def my_paper(cli):
    path = Path("my_paper.py")
    path.write_bytes((ROOT / "examples/models/full_duplex.py").read_bytes())
    yield path
    sys.modules.pop("my_paper", None)


def edit(path, old='np.log2(1 + snr["R-D"])', new='np.log2(1 + snr["R-D"]) / 2'):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def rows_of(folder):
    with Path(folder, "results.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_solve_and_compare(cli, my_paper):
    solved = cli.json("solve", MODEL)
    assert list(solved["prices"]) == ["R"]
    assert "lambdas" not in solved
    assert (solved["ceiling"], solved["optimum"]) == pytest.approx((2.5662, 2.1561), rel=1e-3)
    endless = cli.json("compare", MODEL, "--parameter", "buffer=inf", "--policies=greedy,priced")
    assert endless["optimum"] == pytest.approx(2.5662, rel=1e-3)
    assert [result["policy"] for result in endless["results"]] == ["greedy", "priced"]
    assert "Did you mean 'buffer'" in cli.error("solve", MODEL, "--parameter", "bufer=2")


def test_relay_selection_from_flags_and_from_a_file(cli):
    Path("relays.toml").write_text("first_hop_db = [10, 10]\nsecond_hop_db = [10, 10]\nrate = 2")
    flags = "--first-hop-db=10,10", "--second-hop-db=10,10", "--rate=2"
    for network in flags, ["--scenario=relays.toml"]:
        found = cli.json("compare", "--protocol=selection", "--relay-buffer=4", *network)
        outages = {result["policy"]: result["outage"] for result in found["results"]}
        assert found["optimum"] == pytest.approx(0.9809, rel=1e-3)
        assert outages["max-link"] == pytest.approx(3.25258e-2, rel=0.03)


def test_a_run_reopens_with_its_model_and_knows_when_that_was_edited(cli, my_paper):
    cli("train", MODEL, "--algo=afterstate", "--parameter=buffer=20", "--out=run", *BRIEF)
    assert "FullDuplex" in Path("run/report.html").read_text(encoding="utf-8")
    assert MODEL.replace("=", " ") in cli.error("compare", "--policies=run")
    again = cli.json("compare", MODEL, "--policies=run", "--frames=4096")
    assert again["results"][0] == json.loads(Path("run/results.json").read_text())["results"][0]
    assert again["scenario"]["parameters"]["buffer"] == 20
    cli("train", MODEL, "--resume", "--out=run", "--frames=8192", "--eval-frames=4096")
    edit(my_paper)
    assert "edited" in cli.error("train", MODEL, "--resume", "--out=run", "--frames=16384")
    assert "edited" in cli.error("compare", MODEL, "--policies=run")
    moved = cli.json("compare", MODEL, "--policies=run", "--transfer", "--frames=4096")
    assert any("edited" in note for note in moved["notes"])


@pytest.mark.usefixtures("without_charts")
@pytest.mark.parametrize("algo", ["ppo", "maskable-ppo", "dqn"])
def test_the_model_free_learners_train_and_reopen_with_no_model_named(cli, algo):
    cli("train", "--protocol=selection", f"--algo={algo}", "--out=run", *BRIEF)
    assert (
        cli.json("compare", "--policies=run", "--frames=64")["results"][0]["track"] == "model-free"
    )


@pytest.mark.parametrize("name", ["five unequal relays, fixed rate", "power levels"])
def test_afterstate_learns(name, tmp_path):
    network = Network(system_model=MODELS[name].model)
    agent = relay_agents.train(network, "afterstate", out=tmp_path, frames=2**18)
    comparison = relay_lab.compare(network, [agent], frames=2**16)
    assert comparison.results[0].regret < 0.005 * MODELS[name].optimum


def test_a_run_is_refused_on_a_model_of_another_shape(tmp_path):
    relay_agents.train(Network(system_model=FullDuplex()), "afterstate", out=tmp_path, frames=1024)
    with pytest.raises(InputError):
        relay_agents.load_agent(tmp_path, Network(system_model=MODELS["chain"].model))


def test_a_study_varies_a_parameter_and_redoes_an_edited_model(cli, my_paper):
    def greedy_rates():
        cli("sweep", "study.toml", "--out=out", "--workers=0")
        return [float(row["objective"]) for row in rows_of("out")]

    Path("study.toml").write_text(STUDY.replace("1000", "2"))
    before = greedy_rates()
    assert before[0] == pytest.approx(1.7095, rel=0.01)
    stored = {path: path.stat().st_mtime_ns for path in Path("out/cells").iterdir()}
    assert greedy_rates() == before
    assert stored == {path: path.stat().st_mtime_ns for path in Path("out/cells").iterdir()}
    edit(my_paper)
    assert greedy_rates()[0] < 2.9065 / 2  # half of the second hop's mean capacity


def test_a_model_from_a_notebook_reaches_a_studys_workers(cli, my_paper):
    """Code that is run with -c has no file, as in a notebook."""
    Path("study.toml").write_text(STUDY.replace("1000", "2").replace("system_model", "#"))
    code = my_paper.read_text() + (
        "import relay_lab, relay_agents, relay_env\n"
        "relay_lab.run_study('study.toml', 'out', workers=1, system_model=FullDuplex)\n"
        "network = relay_env.Network(system_model=FullDuplex)\n"
        "relay_agents.train(network, 'afterstate', out='run', frames=1024)"
    )
    my_paper.unlink()
    subprocess.run([sys.executable, "-c", code], check=True)
    assert float(rows_of("out")[0]["objective"]) == pytest.approx(1.7095, rel=0.01)
    assert "a script or a notebook" in cli.error("compare", "--policies=run")


def test_the_manuals_page_leads_to_a_plot_with_the_optimum(cli):
    text = (ROOT / "docs/own-model.md").read_text(encoding="utf-8").split("\n## Rules")[0]
    model, *uses = re.findall(r"```python\n(.*?)```", text, re.S)
    Path("my_paper.py").write_text(model)
    Path("buffers.toml").write_text(re.search(r"```toml\n(.*?)```", text, re.S)[1])
    try:
        for use in uses:
            exec(use, {})
        for command in re.findall(r"^relay-env (.*)", text, re.M):
            brief = {"train": BRIEF, "sweep": ["--workers=0"]}.get(command.split()[0], [])
            cli(*shlex.split(command), *brief)
    finally:
        sys.modules.pop("my_paper", None)
    assert Path("results/buffers/by_buffer.png").exists()
    assert all(float(row["optimum"]) < float(row["ceiling"]) for row in rows_of("results/buffers"))
