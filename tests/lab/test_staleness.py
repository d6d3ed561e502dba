"""Nothing stale passes for current."""

import importlib
import json
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import rollout

from relay_agents import resume, train
from relay_env import InputError, Network, RelayVectorEnv
from relay_lab import compare

pytestmark = pytest.mark.usefixtures("without_charts")
QUICK = ("--algo=afterstate", "--frames=1024", "--set=checkpoints=1", "--eval-frames=2000")
MODEL = """
LOSS = 1.0
class Scaled:
    def __init__(self, scale=1.0): self.scale = scale
    def draw(self, rng, mean_gains, shape, state):
        return rng.exponential(mean_gains, shape) * self.scale * LOSS, None
instance = Scaled()
"""


@pytest.fixture
def model(cli, hasty):
    Path("scaled.py").write_text(MODEL)
    importlib.invalidate_caches()
    return importlib.reload(importlib.import_module("scaled"))


def test_a_seed_left_by_an_earlier_training_is_not_pooled(cli):
    cli("train", "--seeds=3", "--out=many", "--set=learning_rate=1e-9", *QUICK)
    fresh = cli.json("train", "--seeds=2", "--out=many", "--overwrite", *QUICK)
    resumed = cli.json("train", "--resume", "--out=many", "--eval-frames=2000")
    assert resumed["results"] == fresh["results"]
    assert "also holds seed 2" in resumed["notes"][0]
    Path("many/seeds.json").unlink()  # as version 0.1.0 left such a folder
    assert "learning_rate" in cli.error("train", "--resume", "--out=many")


def test_more_seeds_of_the_same_training_join_it(cli):
    cli("train", "--seeds=2", "--out=many", *QUICK)
    cli("train", "--seeds=2", "--seed=2", "--out=many", *QUICK)
    resumed = cli.json("train", "--resume", "--out=many", "--eval-frames=2000")
    assert len(resumed["seed_spread"]["rows"]) == 4


def test_a_run_is_not_resumed_on_other_channel_parameters(model):
    train(Network(channel=model.Scaled(0.01)), "afterstate", out="run", frames=1024, checkpoints=1)
    with pytest.raises(InputError, match=r"scale = 0.01 \(now 1\)"):
        resume("run", frames=2048, channel=model.Scaled())
    assert json.loads(Path("run/manifest.json").read_text())["recipe"]["frames"] == 1024
    model.LOSS = 0.5
    with pytest.raises(InputError, match="other gains from the same seed"):
        resume("run", channel=model.Scaled(0.01))
    model.LOSS = 1.0
    agent = resume("run", frames=2048, channel=model.Scaled(0.01))
    assert agent.network.scenario.channel.scale == 0.01
    notes = compare(Network(channel="scaled:Scaled"), [agent], frames=64).notes
    assert any("scale = 0.01 (now 1)" in note for note in notes)


def test_a_named_channel_is_solved_afresh(model):
    network = Network("odba", channel="scaled:instance")
    before = compare(network, ["random"], frames=20_000)
    model.instance.scale = 1000.0
    after = compare(network, ["random"], frames=20_000)
    plain = rollout(RelayVectorEnv(64, network), 600, seed=0)[1][100:].mean()
    assert after["random"].sum_rate == pytest.approx(plain, rel=0.02)
    assert before.ceiling < plain < after.ceiling


def test_a_study_redoes_the_cells_of_a_changed_channel(cli, model):
    study = 'baselines = "random"\neval_frames = 64\nchannel = "scaled:Scaled"\n'
    Path("s.toml").write_text(study + "ul_buffer = 0\ndl_buffer = 0")  # the quickest to solve
    assert [cli.json("sweep", "s.toml", "--workers=1")["computed"] for _ in range(2)] == [1, 0]
    Path("scaled.py").write_text(MODEL.replace("LOSS = 1.0", "LOSS = 0.25"))
    importlib.reload(model)
    assert cli.json("sweep", "s.toml", "--workers=1")["computed"] == 1
    del model.LOSS
    assert cli.json("sweep", "s.toml", "--workers=0")["computed"] == 0
    assert re.search(r"not be checked.*'LOSS'.*line 6", Path("results/s/results.csv").read_text())


@pytest.mark.parametrize(("seeds", "run"), [(1, "out"), (2, "out/seed-1")])
def test_results_go_when_their_agent_changes(cli, seeds, run):
    cli("train", "--seeds", seeds, "--out=out", *QUICK)
    results = [Path("out", n) for n in ("results.json", "report.html", "results.md", "results.tex")]
    resume(run)
    assert np.all([path.exists() for path in results])
    resume(run, frames=2048)
    assert not np.any([path.exists() for path in results])


def test_a_reused_cell_has_the_notes_of_the_trace_as_it_is_now(cli):
    rows = "time,U1R,U2R,U1B,U2B,RB\n0,-6,-8,-40,-41,0\n1,-7,-9,-41,-42,-1\n"
    Path("s.toml").write_text('baselines = "greedy"\neval_frames = 64\ntrace = "t.csv"')
    for footer, computed in (("Total,-13,-17,-81,-83,-1\n", 1), ("", 0)):
        Path("t.csv").write_text(rows + footer)
        assert cli.json("sweep", "s.toml", "--workers=0")["computed"] == computed
        assert ("Total" in Path("results/s/results.csv").read_text()) == bool(footer)
