"""A model's parameters reach it as they were meant, in commands, runs and studies."""

import csv
import sys
from pathlib import Path

import pytest

import relay_lab
from relay_lab.studies.spec import read_study

SOURCE = """
import dataclasses
import numpy as np
from relay_env import Flow, SystemModel, Transmission

@dataclasses.dataclass
class Lossy(SystemModel):
    gap: float = 3
    size: float = 4
    Correlation: float = 0
    Seeds: float = 10

    def __post_init__(self):
        self.gap = 10 ** (self.gap / 10)
        self.links = {"in": self.Seeds, "out": 8 + self.Correlation}
        self.buffers = {"R": self.size}

    def transmissions(self, snr):
        yield Transmission("receive", Flow(np.log2(1 + snr["in"] / self.gap), into="R"))
        yield Transmission("send", Flow(np.log2(1 + snr["out"] / self.gap), source="R"))

made = Lossy()
"""
MODEL = "--system-model=lossy:Lossy"
OPTIMUM = pytest.approx(0.949, abs=0.002)  # from a separate solver
pytestmark = pytest.mark.usefixtures("without_charts")


@pytest.fixture(autouse=True)
def lossy(cli):
    Path("lossy.py").write_text(SOURCE)
    yield
    sys.modules.pop("lossy", None)


def study(settings, model="Lossy"):
    start = f'system_model = "lossy:{model}"\nbaselines = ["greedy"]\neval_frames = 4096\n'
    Path("study.toml").write_text(start + settings)
    return "sweep", "study.toml", "--out=out", "--workers=0"


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        ("made", "[grid]\nsize = [4]"),
        # The same network, with both means and the gap 2 dB higher.
        ("Lossy", "gap = 5\nSeeds = 12\n[grid]\nCorrelation = [2]"),
    ],
)
def test_a_study_plays_the_model_that_it_names(cli, model, settings):
    cli(*study(settings, model))
    with Path("out/results.csv").open(encoding="utf-8-sig", newline="") as file:
        assert [float(row["optimum"]) for row in csv.DictReader(file)] == [OPTIMUM]


@pytest.mark.parametrize("settings", ["size = 4\nSize = 5", "size = 4\n[grid]\nSize = [5]"])
def test_two_spellings_of_a_parameter_in_a_study_are_refused(cli, settings):
    assert "given twice" in cli.error(*study(settings))


def test_a_run_whose_model_converts_a_parameter_is_resumed_and_transferred(cli):
    given = [f"--parameter={text}" for text in ("gap=5", "Seeds=12", "Correlation=2", "size=6")]
    brief = "--out=run", "--eval-frames=4096"
    cli("train", MODEL, *given, "--algo=afterstate", "--frames=4096", *brief)
    cli("train", MODEL, "--resume", "--frames=8192", *brief)
    moved = "--policies=run", "--parameter=size=4", "--transfer", "--frames=4096"
    assert cli.json("compare", MODEL, *moved)["optimum"] == OPTIMUM


@pytest.mark.parametrize("mean", [40, 100])
def test_a_mean_that_looks_like_a_ratio_gets_a_note(mean):
    network = relay_lab.network_for(system_model="lossy:Lossy", Seeds=mean)
    for result in relay_lab.solve(network), relay_lab.compare(network, ["greedy"], frames=4096):
        assert any("ratio of 100, write 20" in note for note in result.notes) == (mean == 100)


@pytest.mark.parametrize("key", ["method", "policies", "trainers", "plots", "train_frames"])
@pytest.mark.parametrize("spelled", [str, str.upper, lambda key: key[:-1] + key[-1].upper()])
def test_a_parameter_named_like_a_later_study_key_keeps_its_meaning(key, spelled):
    Path("lossy.py").write_text(SOURCE.replace("size", spelled(key)))
    (entry,) = read_study(study(f"{key} = 7")[1]).entries
    assert entry.cell.scenario.system_model.layout.buffers == {"R": 7}


def test_a_study_and_its_model_can_each_have_a_method():
    Path("lossy.py").write_text(SOURCE.replace("    gap:", "    method: str = ''\n    gap:"))
    with pytest.warns(UserWarning, match="passes that key to the model"):
        (models,) = read_study(study('method = "chain"')[1]).entries
    (both,) = read_study(study('method = "chain"\n[parameters]\nmethod = "AF"')[1]).entries
    for cell, methods in (models.cell, ("simulation", "chain")), (both.cell, ("chain", "AF")):
        assert (cell.method, cell.scenario.system_model.parameters["method"]) == methods
