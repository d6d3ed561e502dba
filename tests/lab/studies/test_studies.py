import csv
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from distributed import Client, LocalCluster

from relay_agents import load_agent
from relay_agents.runs.manifest import read_curve
from relay_lab.report.spreadsheet import write_csv

STUDY = """
name = "=cmd|calc"
protocols = ["odba", "nodba"]
baselines = ["paper", "greedy"]
seeds = [0, 1]
eval_frames = 1000000
trace = "gains.csv"

[grid]
buffers = [2, 5]
"""
CELLS = 16


def write_study(folder, text=STUDY):
    folder.mkdir(exist_ok=True)
    (folder / "gains.csv").write_text(
        "U1R,U2R,U1B,U2B,RB\n-6,-9,-40,-41,0\n-12,-5,-35,-44,-3\n-3,-8,-45,-38,2\n"
    )
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def table(out):
    with Path(out, "results.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def start(study, *arguments):
    return subprocess.Popen([sys.executable, "-m", "relay_lab", "sweep", study, *arguments])


def wait_for_cells(process, out, count):
    while len(list(Path(out).glob("cells/*.json"))) < count:
        assert process.poll() is None
        time.sleep(0.01)


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    assert start(write_study(folder), "--out", folder / "out").wait() == 0
    return folder


def test_the_table_is_tidy_and_inert(local):
    rows = table(local / "out")
    assert (
        len({(row["buffers"], row["protocol"], row["policy"], row["seed"]) for row in rows})
        == CELLS
    )
    assert {(row["study"], row["status"], row["optimum"]) for row in rows} == {
        ("'=cmd|calc", "ok", "")
    }
    assert (local / "out" / "by_buffers.png").exists()


def test_text_cannot_become_a_formula(tmp_path):
    write_csv(
        tmp_path / "results.csv",
        [{"text": text, "number": -1.5} for text in ("+1", "-1", "@a", " =a", "\ta")],
    )
    assert {(row["text"][0], row["number"]) for row in table(tmp_path)} == {("'", "-1.5")}


def test_a_killed_study_ends_with_the_same_table(local, cli):
    process = start(local / "study.toml", "--out=out", "--workers=1")
    wait_for_cells(process, "out", 3)
    children = psutil.Process(process.pid).children()
    process.kill()
    process.wait()
    while any(child.is_running() and child.status() != psutil.STATUS_ZOMBIE for child in children):
        time.sleep(0.05)
    next(Path("out/cells").glob("*.json")).write_text("{")  # a damaged cell is run again
    outcome = cli.json("sweep", local / "study.toml", "--out=out")
    assert 2 <= outcome["reused"] < CELLS - 1
    assert table("out") == table(local / "out")


def test_dask_survives_the_loss_of_a_worker(local, cli):
    # Workers start in another folder and never see the study's files.
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))
        process = start(local / "study.toml", "--out=out", "--scheduler", cluster.scheduler_address)
        wait_for_cells(process, "out", 2)
        os.kill(victim, signal.SIGKILL)
        assert len(list(Path("out").glob("cells/*.json"))) < CELLS
        assert process.wait() == 0
    assert table("out") == table(local / "out")


def test_a_rerun_does_only_what_changed(cli, tmp_path):
    text = (
        'baselines = "greedy"\neval_frames = 1000\ntrace = "gains.csv"\n[grid]\nul_buffer = [1, 2]'
    )
    study = write_study(tmp_path / "in", text)

    def computed():
        return cli.json("sweep", study, "--workers=0")["computed"]

    assert [computed(), computed()] == [2, 0]
    study.write_bytes(
        text.replace("[1, 2]", '["1", 2.0, 3]')
        .upper()
        .replace("GAINS.CSV", "gains.csv")
        .encode("utf-16")
    )
    assert computed() == 1
    with (tmp_path / "in" / "gains.csv").open("a") as trace:
        trace.write("0,0,0,0,0\n")
    assert computed() == 3


def test_failing_cells_do_not_stop_the_rest(cli, tmp_path):
    Path("crash.py").write_text(
        "import os\nclass Dies:\n    def draw(self, *arguments): os._exit(1)\n"
    )
    Path("crash.toml").write_text('channel = "crash:Dies"')
    Path("fine.toml").write_text("ul_buffer = 0\ndl_buffer = 0")
    text = 'baselines = ["direct", "greedy"]\neval_frames = 1000\n'
    text += '[grid]\nscenario = ["crash.toml", "fine.toml"]'
    outcome = cli.json("sweep", write_study(tmp_path, text), "--out=out", status=1)
    assert [row["status"] for row in table("out")] == ["failed", "failed", "failed", "ok"]
    assert "no 'direct'" in outcome["failures"][0]
    assert "died" in outcome["failures"][1]


def test_agents_are_trained_by_their_recipe_file_and_kept(cli, tmp_path):
    text = 'algorithms = "afterstate"\neval_frames = 1000\ntrace = "gains.csv"\n'
    study = write_study(tmp_path / "in", text + '[recipes]\nafterstate = "short.toml"')
    (tmp_path / "in" / "short.toml").write_text("frames = 2048\ncheckpoints = 1")
    cli("sweep", study, "--out=out", "--workers=1")
    (agent,) = table("out")
    run = Path("out/runs", agent["cell"])
    assert load_agent(run).name == "afterstate"
    assert read_curve(run)[-1, 0] == 2048


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seeds = [0]", "no baselines or algorithms"),
        ('baseline = "paper"', "Did you mean 'baselines'"),
        ('baselines = "paper"\ngrid = 3', "[grid]"),
        ('baselines = "paper"\n[grid]\nul_buffer = [1, -1]', "ul_buffer = -1"),
        ('baselines = "paper"\n[grid]\nul_buffer = []', "no ul_buffer"),
        ('algorithms = "dqn"\n[recipes.dqn]\ngamma = 2', "gamma = 2"),
        (
            f'baselines = "paper"\nseeds = {[*range(999)]}\n[grid]\nbuffers = {[*range(999)]}',
            "998,001 cells",
        ),
    ],
    ids=range(7),
)
def test_bad_studies_are_refused_before_any_work(cli, tmp_path, text, message):
    assert message in cli.error("sweep", write_study(tmp_path, text))
    assert not Path("results").exists()
