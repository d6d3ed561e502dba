"""`bench` and `run_study` as people call them from scripts and notebooks."""

import multiprocessing
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from stable_baselines3 import PPO

from relay_lab import bench

ONE_TASK = {"quick": True, "tier": "known", "workers": 0}
TRAINER = """
import dataclasses, enum
import relay_lab

class Kind(enum.Enum):
    FIRST = 1

@dataclasses.dataclass
class Settings:
    kind: Kind = Kind.FIRST
    def copies(self):
        return COPIES

COPIES, NAMES = 1, {"a", "b", "c", "d"}

def train(make_envs, frames, seed):
    envs = make_envs(Settings().copies() * len(NAMES))
    envs.reset()
    envs.step(envs.action_space.sample())
    return "greedy"

def run(**arguments):
    benchmark = relay_lab.bench(trainer=train, quick=True, tier="known", **arguments)
    print(benchmark.reused, benchmark.results[0].frames, *benchmark.failures)
"""


def python(*arguments, piped=None):
    command = [sys.executable, *arguments]
    return subprocess.run(command, input=piped, capture_output=True, text=True)


def test_a_script_without_a_guard_is_told_the_remedy(cli):
    Path("script.py").write_text(TRAINER + "run(workers=1)")
    ended = python("script.py")
    assert ended.returncode == 1 and '__name__ == "__main__"' in ended.stderr.splitlines()[-1]


def test_a_piped_script_is_scored_and_resumes_with_its_own_classes(cli):
    printed = [python("-", piped=TRAINER + "run(workers=1, out='out')").stdout for _ in range(2)]
    assert printed == ["0 4.0\n", "1 4.0\n"]


def test_a_notebook_shows_progress_resumes_and_names_the_cell(tmp_path):
    (tmp_path / "s.toml").write_text('baselines = "greedy"\neval_frames = 64')
    cells = [
        TRAINER,
        "run(workers=0, out='out')",
        TRAINER,  # the same code in another cell
        "run(workers=0, out='out')",
        "run(workers=0)\nCOPIES = 2\nrun(workers=0)",
        "def train(make_envs, frames, seed):\n    return {}['lr']\nrun(workers=1)",
        "relay_lab.run_study('s.toml', 'study', workers=0);",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [cell.outputs for cell in notebook.cells]
    printed = [
        "".join(each.text for each in own if each.get("name") == "stdout") for own in outputs
    ]
    shown = [[each.data["text/plain"] for each in own if "data" in each] for own in outputs]
    assert (printed[1], printed[3], printed[4]) == ("0 4.0\n", "1 4.0\n", "0 4.0\n0 8.0\n")
    assert "KeyError('lr') at Cell In[6], line 2: return {}['lr']" in printed[5]
    assert (shown[1], shown[6]) == (["Runs: 1 of 1"], ["Cells: 1 of 1"])


@pytest.mark.parametrize("indent", ["", "    "], ids=["on import", "in training"])
def test_results_go_to_out_though_the_trainer_changes_folder(cli, tmp_path, monkeypatch, indent):
    monkeypatch.delitem(sys.modules, "wanders", raising=False)
    Path("sub").mkdir()
    code = f"import os\ndef train(*_):\n    pass\n{indent}os.chdir('sub')\n"
    Path("wanders.py").write_text(code + "def scored(*_):\n    return train() or 'greedy'")
    flags = "--quick", "--tier=known", "--seeds=2", "--workers=0", "--out=o"
    cli("bench", "--trainer=wanders:scored", *flags)
    assert Path.cwd() == tmp_path and not any(Path("sub").iterdir())
    assert len(list(Path("o/cells").iterdir())) == 2 and Path("o/results.json").exists()


@pytest.mark.parametrize("command", ["bench --trainer", "compare --policies", "compare --channel"])
def test_a_module_that_parses_arguments_on_import_is_named(cli, monkeypatch, command):
    monkeypatch.setattr(sys, "argv", ["relay-env", *command.split()])
    Path("parses.py").write_text("import argparse\nargparse.ArgumentParser().parse_args()")
    assert "importing parses ended the program" in cli.error(*command.split(), "parses:thing")


def test_sb3_given_the_vector_environment_is_pointed_to_the_adapter():
    (failure,) = bench(trainer=lambda make, *_: PPO("MlpPolicy", make(8)), **ONE_TASK).failures
    assert "RelayVecEnv(make_envs(8))" in failure and "make_envs.single()" in failure


def test_sb3_trains_on_the_single_environment():
    def train(make_envs, frames, seed):
        return PPO("MlpPolicy", make_envs.single(), n_steps=64, n_epochs=1, seed=seed).learn(64)

    result = bench(trainer=train, **ONE_TASK)["train"]
    assert result.frames == 64 and result.score is not None


@pytest.mark.parametrize("method", sorted({*multiprocessing.get_all_start_methods()} - {"fork"}))
def test_a_script_that_sends_its_own_function_to_a_process_is_told_to_move_it(method):
    script = {"__name__": "__main__", "context": multiprocessing.get_context(method)}
    exec("def act(): pass\ndef train(*_): context.Process(target=act).start()", script)
    (failure,) = bench(trainer=script["train"], **ONE_TASK).failures
    assert "Move the trainer" in failure and "line 2" in failure
