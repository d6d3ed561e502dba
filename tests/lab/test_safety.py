"""No command harms a file that it did not write, and a refused one changes nothing."""

import errno
import multiprocessing
import os
import shutil
import time
from pathlib import Path

import numpy as np
import pytest
from filelock import FileLock
from matplotlib.figure import Figure
from PIL import Image

import relay_lab
from relay_agents import load_agent, resume, train
from relay_agents.runs.manifest import read_curve
from relay_agents.runs.tensors import read_tensors
from relay_env import InputError, Network
from relay_lab.studies.cells import run_cell

pytestmark = pytest.mark.usefixtures("without_charts")
QUICK = ("--algo=afterstate", "--frames=1024", "--set=checkpoints=1", "--eval-frames=64")
STUDY = 'baselines = "greedy"\neval_frames = 64\nprotocols = "odba"\n[grid]\nul_buffer = [1]'
KILLS = 20
FIXTURES = Path(__file__).parents[1] / "fixtures"


def contents():
    files = (path for path in Path().rglob("*") if path.name != ".lock")
    return {path: path.is_file() and path.read_bytes() for path in files}


@pytest.mark.parametrize(
    ("theirs", "command"),
    [
        ("out/results.csv", ["sweep", "study.toml", "--out=out"]),
        ("out/by_ul_buffer.png", ["sweep", "study.toml", "--out=out"]),
        ("out/results.json", ["compare", "--out=out"]),
        ("out/page.html", ["compare", "--out=out/page.html"]),
        ("out/mine.json", ["solve", "--out=out/mine.json"]),
        ("out/figure6.pdf", ["figures", "--only=2,6", "--out=out"]),
        ("out/figure6.csv", ["figures", "--only=6", "--out=out"]),
        ("out/play.gif", ["watch", "--out=out/play.gif"]),
        ("out/manifest.json", ["train", "--out=out", "--overwrite", *QUICK]),
        ("out/seeds.json", ["train", "--out=out", "--seeds=2", "--overwrite", *QUICK]),
    ],
)
def test_a_users_file_is_never_overwritten(cli, theirs, command):
    Path("study.toml").write_text(STUDY)
    Path("out").mkdir()
    if theirs.endswith((".png", ".pdf")):
        Figure().savefig(theirs)
    else:
        Path(theirs).write_text('{"name": "mine"}')
    before = contents()
    assert "out" in cli.error(*command)
    assert contents() == before


@pytest.mark.parametrize(
    "command",
    [
        ["compare", "--policies=greedy", "--frames=64", "--out=out"],
        ["solve", "--out=solved.json"],
        ["figures", "--only=2"],
        ["watch", "--policy=greedy", "--frames=1", "--out=play.gif"],
    ],
    ids=lambda command: command[0],
)
def test_our_own_files_are_replaced(cli, command):
    cli(*command)
    written = contents().keys()
    cli(*command)
    assert contents().keys() == written


def test_a_study_removes_only_its_own_old_plots(cli):
    Path("study.toml").write_text(STUDY)
    cli("sweep", "study.toml", "--out=out", "--workers=0")
    Figure().savefig("out/by_hand.png")
    Path("out/by_ul_buffer_kept.png").write_bytes(Path("out/by_ul_buffer.png").read_bytes())
    Path("study.toml").write_text(STUDY.replace("ul_buffer = [1]", "dl_buffer = [1]"))
    cli("sweep", "study.toml", "--out=out", "--workers=0")
    plots = sorted(path.stem for path in Path("out").glob("*.png"))
    assert plots == ["by_dl_buffer", "by_hand", "by_ul_buffer_kept"]
    for kind in ("png", "pdf"):
        Figure().savefig(f"out/by_dl_buffer.{kind}", dpi=130)
    assert "did not write it" in cli.error("sweep", "study.toml", "--out=out")


def test_the_first_releases_plots_are_ours_and_redrawn_ones_are_not(cli):
    shutil.copytree(FIXTURES / "study-v1", "study")
    command = "sweep", "study/study.toml", "--out=study/out"
    plots = [Path(f"study/out/by_scenario.{kind}") for kind in ("png", "pdf")]
    for plot in plots:
        Figure().savefig(plot, dpi=130)  # that release's resolution
    assert "did not write it" in cli.error(*command)
    for plot in plots:
        shutil.copy(FIXTURES / "eb49570" / plot.name, plot)
    cli(*command)


def test_a_gif_of_the_size_that_we_draw_is_the_users(cli):
    Image.new("P", (640, 368)).save("mine.gif", comment="holiday")
    before = contents()
    assert before[Path("mine.gif")].startswith(b"GIF89a")
    assert "did not write it" in cli.error("watch", "--policy=greedy", "--out=mine.gif")
    assert contents() == before


@pytest.mark.parametrize(
    ("name", "content", "command"),
    [
        ("a.json", '{"protocol": "odba", "scenario": "pico", "ceiling": 4, "notes": []}', "solve"),
        ("a.html", "<!doctype html>\n<title>relay-env: my notes</title>", "compare"),
        ("figure2.pdf", "%PDF-1.5\n/PTEX.InfoDict << /Creator (relay-env) >>", "figures"),
    ],
    ids=["some of our keys", "our name in its title", "a paper with our plot"],
)
def test_a_file_that_resembles_ours_is_the_users(cli, name, content, command):
    Path(name).write_text(content)
    flags = ["--only=2", "--out=."] if command == "figures" else [f"--out={name}"]
    assert "did not write it" in cli.error(command, *flags)
    assert Path(name).read_text() == content


def test_a_run_named_like_a_seed_leaves_its_folders_results(cli):
    cli("compare", "--policies=greedy", "--frames=64", "--out=mine")
    train(Network(), "afterstate", out="mine/seed-7", frames=512)
    assert Path("mine/results.json").exists()


def test_overwriting_a_run_keeps_the_users_files_in_it(cli):
    cli("train", "--out=run", *QUICK)
    for name in ("model.zip", "trace.npy", "tensorboard/events.out.tfevents.1.host"):
        Path("run", name).write_text("mine")
    cli("train", "--out=run", "--overwrite", *QUICK)
    assert list(contents().values()).count(b"mine") == 3
    assert "model.zip exists" in cli.error(
        "train", "--out=run", "--overwrite", *QUICK, "--algo=ppo"
    )


@pytest.mark.parametrize(
    "flags", [["--overwrite", "--seeds=3", *QUICK], ["--resume", "--frames=4096"]]
)
def test_a_locked_seed_leaves_the_others_whole(cli, flags):
    cli("train", "--seeds=2", "--out=many", *QUICK)
    before = contents()
    with FileLock("many/seed-1/.lock"):
        assert "Another process" in cli.error("train", "--out=many", *flags)
    assert contents() == before


@pytest.mark.parametrize("files_that_fit", [0, 1, 3])
def test_a_full_disk_leaves_the_last_checkpoint_whole(cli, monkeypatch, files_that_fit):
    train(Network(), "ppo", out="run", frames=1024, n_envs=64, checkpoints=1)
    manifest = Path("run/manifest.json")
    manifest.write_text(manifest.read_text().replace('"frames": 1024', '"frames": 2048'))
    before, room = contents(), iter(range(files_that_fit))

    def fsync(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(InputError, match=r"Cannot write run.*No space left.*Free some space"):
            resume("run")
        assert "No space left" in cli.error("train", "--out=run", "--overwrite", *QUICK)
    assert contents() == before
    assert not resume("run").caveats


def test_a_read_only_folder_is_refused_before_any_work(cli, monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, mode: False)  # root may write anywhere
    assert "read-only" in cli.error("train", "--out=run")
    assert not contents()


@pytest.fixture
def held_open(monkeypatch):
    """Names of files that can be read but not written or replaced, as under Excel on Windows."""
    names, real_open, real_replace = set(), Path.open, Path.replace

    def refuse_if(is_held):
        if is_held:
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))

    def open_(path, mode="r", *rest, **keywords):
        refuse_if(path.name in names and mode not in ("r", "rb"))
        return real_open(path, mode, *rest, **keywords)

    def replace(path, target):
        refuse_if(target.name in names)
        return real_replace(path, target)

    monkeypatch.setattr(Path, "open", open_)
    monkeypatch.setattr(Path, "replace", replace)
    return names


@pytest.mark.parametrize(
    ("command", "more"),
    [
        (["sweep", "study.toml"], []),
        (["bench", "--policies=greedy", "--quick", "--tier=known"], ["--seeds=2"]),
    ],
    ids=["sweep", "bench"],
)
def test_a_table_that_a_spreadsheet_holds_is_refused_before_any_work(cli, held_open, command, more):
    Path("study.toml").write_text(STUDY)
    cli(*command, "--out=out", "--workers=0")
    Path("study.toml").write_text(f"seeds = [0, 1]\n{STUDY}")
    before = contents()
    held_open.add("results.csv")
    error = cli.error(*command, *more, "--out=out", "--workers=0")
    assert "results.csv" in error and "close it" in error and "space" not in error
    assert contents() == before


def test_a_table_that_is_opened_meanwhile_costs_no_finished_cell(cli, held_open):
    Path("study.toml").write_text(STUDY)
    relay_lab.run_study("study.toml", "out", workers=0)
    Path("study.toml").write_text(f"seeds = [0, 1]\n{STUDY}")
    with pytest.raises(InputError, match="close it"):
        relay_lab.run_study(
            "study.toml", "out", 0, progress=lambda *_: held_open.add("results.csv")
        )
    held_open.clear()
    assert relay_lab.run_study("study.toml", "out", workers=0).reused == 2


def killed_at_random(work, progress, seed):
    """Run `work` in forks that are each killed at a random moment. Yields after every kill.

    Every other one waits for some progress first, so that the kills spread over the whole work.
    """
    for kill, delay in enumerate(np.random.default_rng(seed).uniform(0, 0.06, KILLS)):
        before, process = progress(), multiprocessing.get_context("fork").Process(target=work)
        process.start()
        while kill % 2 and progress() == before:
            assert process.is_alive()
            time.sleep(0.002)
        time.sleep(delay)
        assert process.is_alive()
        process.kill()
        process.join()
        yield


def test_a_training_killed_at_random_moments_loses_nothing(cli):
    network = Network(trace=np.random.default_rng(0).uniform(-20, 0, (50, 5)))
    settings = {"frames": 10**8, "n_envs": 64, "checkpoints": 10_000, "channel_input": False}
    train(
        network, "afterstate", out="warm", frames=64, n_envs=64
    )  # so that the forks start at once

    def work():
        if Path("run/manifest.json").exists():
            resume("run")
        train(network, "afterstate", out="run", **settings)

    def saved():
        checkpoint = Path("run/checkpoint.safetensors")
        return read_tensors(checkpoint)[1]["curve"] if checkpoint.exists() else []

    curve = []
    for _ in killed_at_random(work, saved, seed=0):
        assert saved()[: len(curve)] == curve
        curve = saved()
        assert not curve or load_agent("run").caveats
    assert len(curve) >= KILLS // 2
    assert not resume("run", frames=int(curve[-1][0]) + 128).caveats
    assert read_curve(Path("run"))[: len(curve)].tolist() == curve
    assert not list(Path("run").glob("*.partial"))


def test_a_study_killed_at_random_moments_loses_nothing(cli, monkeypatch):
    def in_this_process(cells, workers):
        for key, cell in cells.items():
            yield key, run_cell(cell)
            time.sleep(pause)

    monkeypatch.setattr("relay_lab.studies.batch.run_locally", in_this_process)
    Path("study.toml").write_text(f"seeds = {list(range(120))}\n{STUDY}")
    pause = 0
    relay_lab.run_study("study.toml", "unbroken")

    def finished():
        return {path: path.stat().st_ino for path in Path("out/cells").glob("*.json")}

    cells, pause = {}, 0.015
    for _ in killed_at_random(lambda: relay_lab.run_study("study.toml", "out"), finished, seed=1):
        assert finished().items() >= cells.items()
        cells = finished()
    assert "pending" in Path("out/results.csv").read_text()
    pause = 0
    assert relay_lab.run_study("study.toml", "out").reused == len(cells) >= KILLS // 2
    assert Path("out/results.csv").read_bytes() == Path("unbroken/results.csv").read_bytes()
