"""A study scores users' policies and trainers, and reruns only what was edited."""

import csv
import json
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
from distributed import LocalCluster
from nbclient import NotebookClient

from relay_agents import train
from relay_env import InputError, Network
from relay_lab import compare, run_study
from relay_lab.studies.reach import reached_digest

FIXTURES = Path(__file__).parents[2] / "fixtures"
PAPER = """
import os
from pathlib import Path
import numpy as np

ACTION, UNUSED = 0, 0
COPIES = 4

class Fixed:
    def __init__(self, action=None):
        self.action = ACTION if action is None else action
    def predict(self, observations):
        return np.full(len(observations), self.action)

def from_file(env):
    return Fixed(int(Path(__file__).with_name("weights.txt").read_text()))

def train(make_envs, frames, seed):
    if os.environ.get("KILL_AT_SEED") == str(seed):
        os._exit(9)
    envs = make_envs(COPIES)
    envs.reset()
    envs.step(envs.action_space.sample())
    return "greedy"
"""
STUDY = """
eval_frames = 256
baselines = ["greedy"]
train_frames = 4
[policies]
fixed = "my_paper:Fixed"
loaded = "my_paper:from_file"
[trainers]
learned = "my_paper:train"
"""
BRIEF = {"eval_frames": 256}


class Fixed:
    def __init__(self, action):
        self.action = action

    def predict(self, observations):
        return np.full(len(observations), self.action)


@pytest.fixture(autouse=True)
def paper(tmp_path, monkeypatch):
    """A study in a folder of its own, which is neither the current one nor on the path."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("relay_lab.studies.outputs.write_plots", lambda *_: None)  # They are slow.
    Path("paper").mkdir()
    for name, text in {"my_paper.py": PAPER, "study.toml": STUDY, "weights.txt": "1"}.items():
        Path("paper", name).write_text(text)


def table(out="out"):
    with Path(out, "results.csv").open(encoding="utf-8", newline="") as file:
        return {row["policy"]: row for row in csv.DictReader(file)}


def run(study="paper/study.toml", **arguments):
    """The names whose cells were computed."""
    before = {path: path.stat().st_ino for path in Path("out").glob("cells/*.json")}
    outcome = run_study(study, "out", **{"workers": 0} | arguments)
    assert outcome.failures == []
    paths = {name: Path("out/cells", row["cell"] + ".json") for name, row in table().items()}
    return {name for name, path in paths.items() if before.get(path) != path.stat().st_ino}


def edit(file, old, new):
    assert old in Path(file).read_text()
    Path(file).write_text(Path(file).read_text().replace(old, new))


def rate(name):
    return float(table()[name]["sum_rate"])


def alone(policy, network=None, **options):
    found = compare(network or Network(), [policy], frames=256, **options)
    return pytest.approx(found.results[0].sum_rate)


def test_each_edit_reruns_its_own_cells():
    assert run() == {"greedy", "fixed", "loaded", "learned"}
    assert (rate("fixed"), rate("loaded")) == (alone(Fixed(0)), alone(Fixed(1)))
    assert rate("learned") == rate("greedy")
    assert run() == set()
    edit("paper/my_paper.py", "import os", "# A comment.\nimport os")
    edit("paper/study.toml", "learned =", "renamed =")
    assert run() == set()
    edit("paper/my_paper.py", "= 0, 0", "= 2, 0")
    assert run() == {"fixed", "loaded"} and rate("fixed") == alone(Fixed(2))
    Path("paper/weights.txt").write_text("3")
    assert run() == {"loaded"} and rate("loaded") == alone(Fixed(3))
    edit("paper/my_paper.py", "COPIES = 4", "COPIES = 6")
    assert run() == {"renamed"}
    row = table()["renamed"]
    assert (row["training_frames"], row["over_budget"]) == ("6", "True")
    assert "took 6 frames, over train_frames = 4" in row["notes"]
    assert "6 (over budget)" in Path("out/results.md").read_text(encoding="utf-8")
    assert "my_paper" not in sys.modules and str(Path("paper").absolute()) not in sys.path


def test_a_copy_of_the_folder_is_checked_against_its_own_files():
    run()
    shutil.copytree("paper", "copy")
    assert run("copy/study.toml") == set()
    Path("copy/weights.txt").write_text("3")
    edit("copy/my_paper.py", "COPIES = 4", "COPIES = 2")
    assert run("copy/study.toml") == {"loaded", "learned"}


def test_weights_that_are_read_on_import_and_modules_that_are_imported_late_count():
    code = "import numpy as np\nACTION = int(np.loadtxt('paper/weights.txt'))\n"
    code += "def early(env):\n    from my_paper import Fixed\n    return Fixed(ACTION)\n"
    Path("paper/loads.py").write_text(code)
    Path("paper/study.toml").write_text('eval_frames = 256\npolicies = ["loads:early"]')
    run()
    Path("paper/weights.txt").write_text("2")
    assert run() and rate("loads:early") == alone(Fixed(2))
    edit("paper/my_paper.py", "self.action)", "self.action + 1)")
    assert run() and rate("loads:early") == alone(Fixed(3))


def test_an_edit_during_the_study_is_noted_and_then_rerun():
    def meanwhile(done, total):
        if done == total:
            edit("paper/my_paper.py", "COPIES = 4", "COPIES = 2")

    run(progress=meanwhile)
    assert [name for name, row in table().items() if "were edited" in row["notes"]] == ["learned"]
    assert run() == {"learned"}


@pytest.mark.parametrize(
    ("source", "matters"),
    [
        ("def f(): return 0\ndef g(): return N", False),
        ("def f(): return 0\nif __name__ == '__main__': print(N)", False),
        ("def f(): return g()\ndef g(): return N", True),
        ("import torch\ntorch.manual_seed(N)\ndef f(): return 0", True),
        ("def g(): seed(N)\ng()\ndef f(): return 0", True),
        ("def f(): return globals()['g']()\ndef g(): return N", True),
        ("def f(): return 'paper:g'\ndef g(): return N", True),
        ("def f(): return RULES[0]()\n@register\ndef g(): return N", True),
        ("from other import h as k\ndef f(): return k()", True),
        ("def f():\n    import other\n    return other.h()", True),
        ("import other\ndef f(): return 0\ndef g(): return other.h()", False),
        ("from pkg.sub import k\ndef f(): return 0\ndef g(): return k()", True),
        ("def f(): return 0\ndef g(): return N\ng.never_wastes_a_frame = True", False),
        ("def f(): return 0\nf.never_wastes_a_frame = N", True),
        ("import numpy\ndef f(): return 0\nnumpy.pi = N", True),
        ("def f(): return A\nA = B\nB = N", True),
    ],
)
def test_what_a_function_can_reach(source, matters):
    files = {"paper.py": source, "pkg/__init__.py": "seed(N)", "other.py": "def h(): return N"}
    one, two = (
        reached_digest(tuple((p, t.replace("N", n).encode()) for p, t in files.items()), b"paper:f")
        for n in "12"
    )
    assert one and (one != two) == matters


def test_a_killed_study_goes_on(monkeypatch):
    edit("paper/study.toml", "eval_frames", "seeds = [0, 1]\neval_frames")
    with monkeypatch.context() as patch:
        patch.setenv("KILL_AT_SEED", "1")
        command = "-m", "relay_lab", "sweep", "paper/study.toml", "--out=out", "--workers=0"
        assert subprocess.run([sys.executable, *command]).returncode == 9
    outcome = run_study("paper/study.toml", "out", workers=1)
    assert (outcome.computed, outcome.reused, outcome.failures) == (1, 7, [])


def test_a_cluster_finds_the_module_and_sees_its_edits():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with LocalCluster(n_workers=1, processes=True, **options) as cluster:
        place = {"workers": None, "scheduler": cluster.scheduler_address}
        assert len(run(**place)) == 4
        edit("paper/my_paper.py", "= 0, 0", "= 2, 0")
        assert run(**place) == {"fixed", "loaded"}
    assert rate("fixed") == alone(Fixed(2)) and "workers" not in table()["fixed"]["notes"]
    assert run() == set()


def test_a_notebooks_objects_are_scored_as_they_are_at_each_call(tmp_path):
    start = PAPER + (
        "import relay_lab\n"
        "def run(workers):\n"
        "    study = {'eval_frames': 256, 'train_frames': 4, 'seeds': range(1)}\n"
        "    own = {'policies': {'mine': Fixed}, 'trainers': [train]}\n"
        "    done = relay_lab.run_study(study, 'out', workers, **own)\n"
        "    print(done.computed, done.reused, *done.failures)\n"
    )
    cells = [start, "run(1)", start, "run(0)", "ACTION = 1\nrun(0)", "ACTION = 2\nrun(0)"]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [each for cell in notebook.cells for each in cell.outputs]
    assert "".join(e.text for e in outputs if e.get("name") == "stdout") == "2 0\n0 2\n1 1\n1 1\n"
    assert rate("mine") == alone(Fixed(2))


def test_runs_and_zips_are_keyed_by_their_content():
    shutil.copytree(FIXTURES / "run-v1-ppo", "paper/run")
    shutil.copy(FIXTURES / "zips-v1/ppo.zip", "paper/model.zip")
    policies = 'run = "run"\nzip = "model.zip"\nshipped = "femto-nodba"\nLiu = "Paper"'
    Path("paper/study.toml").write_text(f"eval_frames = 256\n[policies]\n{policies}")
    assert len(run()) == 4
    sources = {"run": "paper/run", "zip": "paper/model.zip", "shipped": "femto-nodba"}
    for name, source in (sources | {"Liu": "paper"}).items():
        assert rate(name) == alone(source)
    Path("paper/run/notes.txt").write_text("mine")
    assert run() == set()
    shutil.copytree(FIXTURES / "f562b2c/runs/model-free-dqn", "paper/run", dirs_exist_ok=True)
    shutil.copy(FIXTURES / "zips-v1/dqn.zip", "paper/model.zip")
    assert run() == {"run", "zip"} and rate("zip") == alone("paper/model.zip")
    assert run(BRIEF | {"baselines": "paper"}) == set()


def test_an_agent_plays_another_network_only_if_that_is_asked_for():
    study = BRIEF | {"ul_buffer": 0, "dl_buffer": 0}
    (failure,) = run_study(study, "out", 0, policies=["femto-nodba"]).failures
    assert "transfer = true }" in failure and str(Path("pretrained", "femto-nodba")) in failure
    run(study, policies={"moved": {"policy": "femto-nodba", "transfer": True}})
    assert rate("moved") == alone("femto-nodba", Network(ul_buffer=0, dl_buffer=0), transfer=True)


def test_on_a_trace_all_play_the_rows_that_nothing_learned_from(hasty):
    gains = np.repeat([[-20.0], [0.0]], [70, 30], axis=0) + np.zeros(5)
    study = BRIEF | {"trace": gains, "ul_buffer": 0, "dl_buffer": 0}
    network = Network(trace=gains, ul_buffer=0, dl_buffer=0)
    held_out = alone(Fixed(0), network.replace(trace_span=(0.7, 1)))

    def trainer(make_envs, frames, seed):
        env = make_envs.single()
        env.reset()
        for _ in range(frames):
            assert env.unwrapped.gains == pytest.approx([0.01] * 5)
            env.step(0)
        return Fixed(0)

    run(study, policies={"mine": Fixed(0)})
    assert rate("mine") == alone(Fixed(0), network) != held_out
    run(study | {"train_frames": 200}, policies={"mine": Fixed(0)}, trainers=[trainer])
    assert rate("mine") == rate("trainer") == held_out
    train(network, "afterstate", out="run", frames=64, n_envs=64, checkpoints=1)
    run(study, policies={"mine": Fixed(0), "run": "run"})
    assert rate("mine") == held_out and "optimistic" not in table()["run"]["notes"]


def test_the_method_reaches_compare_and_the_key_only_if_it_is_the_chain(monkeypatch):
    methods, keys = [], []

    def spy(*arguments, **options):
        methods.append(options.pop("method", None))
        return compare(*arguments, **options)

    monkeypatch.setattr("relay_lab.studies.cells.compare", spy)
    for method in ({}, {"method": "simulation"}, {"Method": "Chain"}):
        run(BRIEF | {"baselines": "greedy"} | method)
        keys.append(table()["greedy"]["cell"])
    assert methods == [None, "chain"] and keys[0] == keys[1] != keys[2]
    assert "method" not in json.loads(Path(f"out/cells/{keys[0]}.json").read_text())["cell"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[policies]\nmine = "my_paper:missing"', "no such name"),
        ('[policies]\nmine = "my_paper:COPIES"', "give a function"),
        ('[policies]\nmine = "runs/none"', "Unknown policy 'runs/none'"),
        ('[policies]\nmine = "none.zip"', "Cannot read the policy file"),
        ('[policies]\nmine = "."', "is not a run"),
        ('[policies]\nv1.2 = "paper"', "has a dot in quotes"),
        ('[policies]\na = { policy = "paper", transfer = true }', "takes no transfer"),
        ('[policies]\na = { policy = "femto-nodba", transfer = 2 }', "true or false"),
        ('[policies]\n" " = "paper"', "empty name"),
        ('[policies]\nmine = "paper"\nmethod = "chain"', "move it above"),
        ('[policies]\nmine = "json:loads"', "lies beside the study, but"),
        ('baselines = "paper"\n[policies]\npaper = "greedy"', "Two policies are named 'paper'"),
        ('[trainers]\nmine = "my_paper:train"', "need train_frames"),
        ('train_frames = 0.5\n[trainers]\nmine = "my_paper:train"', "train_frames = 0.5"),
        ('train_frames = 9\n[trainers]\nmine = "my_paper:from_file"', r"train\(make_envs"),
        ('baselines = "paper"\nmethod = "chains"', "Did you mean 'chain'"),
    ],
)
def test_a_bad_entry_is_refused_before_any_work(text, message):
    Path("paper/json.py").touch()
    Path("paper/study.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        run()
    assert not Path("out").exists()


def test_what_a_study_cannot_use_is_not_passed_over():
    with pytest.warns(UserWarning, match="train_frames is for trainers"):
        run(BRIEF | {"baselines": "greedy", "train_frames": 9})
    channel = type("Channel", (), {"draw": None})()
    with pytest.raises(InputError, match="Name it as module:name"):
        run({"baselines": "greedy", "channel": channel})
