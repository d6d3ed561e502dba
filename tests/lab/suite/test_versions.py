"""A stored score belongs to the code that ran. These trainers' frames show which version did."""

import functools
import importlib
import json
import sys
from pathlib import Path

import pytest

from relay_env import InputError
from relay_lab import bench
from relay_lab.studies.own_code import OwnCode

pytestmark = pytest.mark.usefixtures("modules")
ONE_TASK = {"quick": True, "tier": "known", "workers": 0, "out": "out"}
TRAINER = """
from pathlib import Path
from sizes import COPIES

def play(make_envs, copies):
    envs = make_envs(copies)
    envs.reset()
    envs.step(envs.action_space.sample())
    return "greedy"

def train(make_envs, frames, seed):
    return play(make_envs, COPIES * 1)

def late(make_envs, frames, seed):
    import late_sizes
    return play(make_envs, late_sizes.COPIES)

def edited_meanwhile(make_envs, frames, seed):
    Path("sizes.py").write_text("COPIES = 4")
    return play(make_envs, COPIES)

def late_and_edited(make_envs, frames, seed):
    policy = late(make_envs, frames, seed)
    Path("late_sizes.py").write_text("COPIES = 4")
    return policy
"""


def restart():
    for name in ("mine", "sizes", "late_sizes"):
        sys.modules.pop(name, None)
    importlib.invalidate_caches()


@pytest.fixture
def modules(cli, monkeypatch):
    monkeypatch.setattr("relay_lab.suite.running.write_outputs", lambda *_: None)  # charts are slow
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # it would miss an edit within a second
    Path("mine.py").write_text(TRAINER)
    for name in ("sizes.py", "late_sizes.py"):
        Path(name).write_text("COPIES = 1")
    restart()
    yield
    restart()


def run(trainer, **arguments):
    benchmark = bench(trainer=trainer, **ONE_TASK | arguments)
    assert benchmark.failures == []
    return [each.frames for each in benchmark.results[0].tasks[0].runs], benchmark


@pytest.mark.parametrize("by_name", [True, False])
@pytest.mark.parametrize(
    ("function", "file"), [("train", "mine"), ("train", "sizes"), ("late", "late_sizes")]
)
def test_an_edit_after_the_import_is_not_credited_with_the_old_score(by_name, function, file):
    def trainer():
        module = importlib.import_module("mine")
        return f"mine:{function}" if by_name else getattr(module, function)

    importlib.import_module(file)
    Path(f"{file}.py").write_text(Path(f"{file}.py").read_text().replace(" 1", " 4"))
    assert run(trainer())[0] == [1]
    restart()
    assert run(trainer())[0] == [4]
    assert run(trainer())[1].reused == 1


def test_a_value_that_is_set_in_memory_is_another_version():
    mine = importlib.import_module("mine")
    assert run(mine.train)[0] == [1]
    mine.COPIES = 4
    frames, benchmark = run(mine.train)
    assert frames == [4] and any("were run again" in note for note in benchmark.notes)


def test_a_function_that_encloses_another_value_is_another_version():
    def trainer(copies):
        return lambda make_envs, *_: importlib.import_module("mine").play(make_envs, copies)

    assert [run(trainer(1))[1].reused for _ in range(2)] == [0, 1]
    frames, benchmark = run(trainer(4))
    assert frames == [4] and any("were run again" in note for note in benchmark.notes)


def test_workers_that_import_other_code_than_the_caller_holds_say_so():
    mine = importlib.import_module("mine")
    mine.COPIES = 4
    frames, benchmark = run(mine.train, workers=1)
    assert frames == [1] and any("holds other code" in note for note in benchmark.notes)
    mine.COPIES = 1
    assert run(mine.train, workers=1)[1].reused == 1


@pytest.mark.parametrize("function", ["edited_meanwhile", "late_and_edited"])
def test_an_edit_during_the_runs_leaves_them_of_one_version(function):
    frames, benchmark = run(f"mine:{function}", seeds=2)
    assert frames == [1, 1] and any("edited while it ran" in note for note in benchmark.notes)
    assert run(f"mine:{function}", seeds=2)[0] == [4, 4]


def test_runs_of_two_versions_are_not_pooled():
    def start_afresh(done, total):  # as a worker does that joins late
        restart()

    with pytest.raises(InputError, match=r"sizes\.py was edited while"):
        run("mine:edited_meanwhile", seeds=2, progress=start_afresh)


def test_a_run_without_a_record_of_its_code_is_reused_with_a_note():
    run("mine:train")
    (path,) = Path("out/cells").iterdir()
    stored = json.loads(path.read_text())
    for later_key in ("code", "late_imports", "is_from_files", "is_count_complete"):
        del stored["result"][later_key]
    path.write_text(json.dumps(stored))
    benchmark = run("mine:train")[1]
    assert benchmark.reused == 1 and any("earlier release" in note for note in benchmark.notes)


def test_an_interrupt_loses_no_finished_run_even_with_no_folder():
    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run("mine:train", seeds=3, out=None, progress=interrupt)
    assert [run("mine:train", seeds=3, out=None)[1].reused for _ in range(2)] == [2, 0]


def test_a_study_says_when_its_workers_have_another_channel(cli):
    model = "class Scaled:\n def draw(self, rng, means, shape, state):\n"
    Path("sizes.py").write_text(model + "  return rng.exponential(means, shape) * 1, None")
    study = 'baselines = "random"\neval_frames = 64\nchannel = "sizes:Scaled"\n'
    Path("s.toml").write_text(study + "ul_buffer = 0\ndl_buffer = 0")  # the quickest to solve
    importlib.import_module("sizes")
    Path("sizes.py").write_text(Path("sizes.py").read_text().replace("* 1", "* 4"))
    cli("sweep", "s.toml", "--workers=1")
    assert "custom channel differed" in Path("results/s/results.csv").read_text()


DECORATOR = """
class Tuned:
    def __init__(self, function, copies):
        functools.update_wrapper(self, function)
        self.copies = copies
    def __call__(self):
        return self.copies
copies = Tuned(lambda: None, COPIES)
"""
CELLS = {
    "classmethod": "class A:\n @classmethod\n def n(cls): return COPIES\ncopies = lambda: A.n()",
    "metaclass": "class M(type):\n n = COPIES\nclass A(metaclass=M): pass\ncopies = lambda: A.n",
    "named partial": "copies = functools.update_wrapper(functools.partial(abs, COPIES), abs)",
    "view": "sizes = {'n': COPIES}.values()\ncopies = lambda: max(sizes)",
    "decorator": DECORATOR,
}


@pytest.mark.parametrize("cell", CELLS.values(), ids=CELLS)
def test_an_edit_anywhere_in_a_notebooks_code_is_another_version(cell):
    def trainer(copies):
        variables = {"__name__": "__main__", "functools": functools}
        exec(cell.replace("COPIES", str(copies)), variables)
        exec("def train(make_envs, frames, seed): return copies()", variables)
        return OwnCode.of(variables["train"]).digest

    assert trainer(1) == trainer(1) != trainer(4)
