"""A trainer's frames and CPU time are counted however it takes them."""

import copy
import multiprocessing
import os
import pickle
import subprocess
import sys
import tempfile
import time
import types
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from traceback import walk_stack

import gymnasium
import numpy as np
import pytest
from distributed import LocalCluster

import relay_agents
from relay_lab import bench, compare

ONE_TASK = {"quick": True, "tier": "known", "workers": 0}
needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="forking is safe only on Linux")


def step(env, steps):
    env.reset()
    for _ in range(steps):
        env.step(env.action_space.sample())


def benched(work):
    def train(make_envs, frames, seed):
        return work(make_envs) or "greedy"

    benchmark = bench(trainer=train, **ONE_TASK)
    assert benchmark.failures == []
    return benchmark


@pytest.mark.parametrize(
    ("another", "frames"),
    [
        (lambda make_envs, envs: make_envs(3), 30),
        (lambda make_envs, envs: make_envs.single(), 10),
        (lambda make_envs, envs: copy.deepcopy(envs), 80),
        (lambda make_envs, envs: pickle.loads(pickle.dumps(envs)), 80),
        (lambda make_envs, envs: gymnasium.make_vec(envs.spec), 80),
        (lambda make_envs, envs: gymnasium.make("RelayODBA-v0"), 10),
    ],
    ids=["second call", "single", "copy", "pickle", "spec", "make"],
)
def test_every_environment_counts(another, frames):
    def work(make_envs):
        envs = make_envs(8)
        step(envs, 5)
        step(another(make_envs, envs), 10)

    assert benched(work)["train"].frames == 40 + frames


def test_a_large_excess_is_given_in_plain_figures():
    notes = benched(lambda make_envs: step(copy.deepcopy(make_envs(2**14)), 88)).notes
    assert any("up to 1,000% more frames" in note for note in notes)


def test_copies_that_are_out_of_step_count():
    def work(make_envs):
        envs = copy.deepcopy(make_envs(2))
        envs.reset(seed=[1, None])
        envs.step(envs.action_space.sample())

    assert benched(work)["train"].frames == 2


@pytest.mark.skipif(sys.platform == "win32", reason="a mapped file cannot be deleted there")
def test_the_count_survives_a_cleaning_of_temporary_files():
    def clean(make_envs):
        for file in Path(os.environ["RELAY_ENV_FRAME_COUNTS"]).iterdir():
            file.unlink()

    benched(clean)
    assert benched(lambda make_envs: step(make_envs.single(), 3))["train"].frames == 3


def test_threads_count():
    def work(make_envs):
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda _: step(make_envs.single(max_episode_steps=None), 2000), range(4)))

    assert benched(work)["train"].frames == 8000


@needs_fork
def test_forked_actors_count_and_have_their_own_seeded_channels(tmp_path):
    def work(make_envs):
        def act(name):
            envs = make_envs(4)
            step(envs, 10)
            np.save(tmp_path / f"{name}.npy", envs.gains)

        for name in "ab":
            actor = multiprocessing.get_context("fork").Process(target=act, args=(name,))
            actor.start()
            actor.join()
        act("c")

    seen = []
    for _ in range(2):
        assert benched(work)["train"].frames == 120
        seen.append([np.load(tmp_path / f"{name}.npy").sum() for name in "abc"])
    assert seen[0] == seen[1] and len(set(seen[0])) == 3


def test_a_spawned_process_counts_with_its_cpu_time(tmp_path):
    program = (
        "import time, relay_env; envs = relay_env.RelayVectorEnv(5); envs.reset(); "
        "envs.step([0] * 5); print(time.process_time())"
    )

    def work(make_envs):
        (tmp_path / "seconds").write_bytes(subprocess.check_output([sys.executable, "-c", program]))

    result = benched(work)["train"]
    assert result.frames == 5
    if sys.platform != "win32":  # which keeps no account of children. The clock ticks at 100 Hz
        assert result.cpu_seconds > float((tmp_path / "seconds").read_text()) - 0.02


@needs_fork
def test_a_process_that_was_already_running_gets_a_note():
    with multiprocessing.get_context("fork").Pool(1):
        assert any("may be incomplete" in note for note in benched(lambda _: None).notes)


@needs_fork
def test_a_fork_servers_children_count_with_their_cpu_time_or_get_a_note():
    busy = "import time\nwhile time.process_time() < 0.5: pass\n"
    play = "import relay_env; envs = relay_env.RelayVectorEnv(5); envs.reset(); envs.step([0] * 5)"

    def in_a_child(code):
        child = multiprocessing.get_context("forkserver").Process(target=exec, args=(code, {}))
        child.start()
        child.join()

    in_a_child("")
    assert any("may be incomplete" in note for note in benched(lambda _: in_a_child(play)).notes)
    multiprocessing.forkserver._forkserver._stop()
    for _ in range(2):  # The first trainer starts the server, and the second finds it running.
        benchmark = benched(lambda _: in_a_child(busy + play))
        assert benchmark["train"].frames == 5 and benchmark["train"].cpu_seconds > 0.48
        assert not any("may be incomplete" in note for note in benchmark.notes)
    multiprocessing.forkserver._forkserver._stop()


@pytest.mark.parametrize("trainings", [1, 3])
def test_each_of_our_trainings_counts_without_its_validation(trainings):
    def work(make_envs):
        for seed in range(trainings):
            with tempfile.TemporaryDirectory() as out:
                settings = {"out": out, "seed": seed, "frames": 2048, "checkpoints": 1}
                agent = relay_agents.train(make_envs(1), "afterstate", **settings)
        return agent

    assert benched(work)["train"].frames == 2048 * trainings


def test_a_dask_worker_with_threads_runs_one_cell_at_a_time():
    """Otherwise the process's CPU clock would charge a sleeping trainer with another's work."""

    def train(make_envs, frames, seed):
        for _ in range(30):
            stacks = sys._current_frames().values()
            names = [frame.f_code.co_name for top in stacks for frame, _ in walk_stack(top)]
            assert names.count("play") == 1
            time.sleep(0.01)
        return "greedy"

    options = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp"}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with LocalCluster(n_workers=1, threads_per_worker=4, processes=False, **options) as cluster:
        arguments = {"policies": "priced", "quick": True, "tier": "known", "seeds": 2}
        assert bench(trainer=train, scheduler=cluster.scheduler_address, **arguments).failures == []


@pytest.mark.parametrize("path", ["slow", "fast"])
def test_the_frames_of_a_trainers_own_comparisons_count(path, tmp_path):
    def work(make_envs):
        asked = []

        def act(observations):
            actions = np.zeros(observations.shape[:-1], dtype=int)
            asked.append(actions.size)
            return actions

        env = gymnasium.make("RelayNODBA-v0", ul_buffer=2, dl_buffer=2)
        policy = act if path == "slow" else types.SimpleNamespace(predict=act)
        compare(env, [policy], frames=64, regret=False)
        (tmp_path / "asked").write_text(str(sum(asked)))

    counted = benched(work)["train"].frames
    unplayed = 3 if path == "fast" else 0  # the rows that show whether `predict` takes a batch
    assert counted == int((tmp_path / "asked").read_text()) - unplayed > 64
