import json
import pickle
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import torch
from filelock import FileLock
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from relay_agents import load_agent, resume, train
from relay_agents.runs.manifest import read_curve
from relay_agents.runs.tensors import read_tensors
from relay_agents.sb3.zips import load_zip
from relay_env import InputError, Network, RelayVectorEnv

TINY = {"frames": 4096, "n_envs": 64, "checkpoints": 1}


def actions_of(policy, network):
    envs = RelayVectorEnv(200, network)
    return policy.predict(envs.reset(seed=0, options={"queues": [3, 4]})[0], deterministic=True)[0]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    train(Network(), "ppo", out=folder, seed=3, **TINY)
    return folder


@pytest.fixture
def run(saved, tmp_path):
    return shutil.copytree(saved, tmp_path / "run")


@pytest.mark.parametrize(
    ("algo", "recipe"),
    [
        ("afterstate", None),
        ("ppo", None),
        ("maskable-ppo", None),
        ("dqn", None),
        ("maskable-ppo", "mlp"),
        ("dqn", "mlp"),
    ],
)
def test_every_algorithm_trains_and_loads_on_every_protocol(protocol, algo, recipe, tmp_path):
    network = Network(protocol, csi_delay=1, ul_buffer=np.inf)
    agent = train(network, algo, out=tmp_path, recipe=recipe, **TINY)
    actions = actions_of(agent, network)
    assert all(action in network.actions.space() for action in actions)
    if algo in ("ppo", "dqn"):
        flat = network.replace(flat_actions=algo == "dqn")
        theirs = actions_of(load_zip(tmp_path / "model.zip"), flat)
        np.testing.assert_array_equal(actions_of(load_agent(tmp_path, flat), flat), theirs)
    if algo == "maskable-ppo" and protocol != "odba":
        empty = RelayVectorEnv(200, network).reset(seed=0)[0]
        assert network.action_masks(empty)[np.arange(200), agent.predict(empty)[0]].all()


def test_a_run_holds_its_manifest_and_logs(saved):
    manifest = json.loads((saved / "manifest.json").read_text())
    assert (manifest["format_version"], manifest["seed"], manifest["recipe"]["frames"]) == (
        1,
        3,
        4096,
    )
    assert manifest["versions"]["torch"] == torch.__version__
    logged = EventAccumulator(str(saved / "tensorboard")).Reload().Scalars("validation/mean_reward")
    assert [event.step for event in logged] == read_curve(saved)[:, 0].tolist() == [0, 4096]


def test_one_seed_gives_one_agent_and_leaves_global_state_alone(saved, tmp_path):
    before = torch.get_rng_state()
    for seed in (3, 4):
        train(Network(), "ppo", out=tmp_path / str(seed), seed=seed, **TINY)
    ours, same, other = (
        read_tensors(folder / "weights.safetensors")[0]["mlp_extractor.scorer.weights"]
        for folder in (saved, tmp_path / "3", tmp_path / "4")
    )
    assert torch.equal(ours, same)
    assert not torch.equal(ours, other)
    assert torch.equal(before, torch.get_rng_state())


def test_a_new_process_gives_the_same_actions_and_reads_no_pickle(run):
    (run / "model.zip").write_bytes(pickle.dumps("never opened"))
    code = (
        "import sys, relay_env, relay_agents.agent as module\n"
        "seen = relay_env.RelayVectorEnv(200).reset(seed=0, options={'queues': [3, 4]})[0]\n"
        "module.load_agent('femto-nodba')  # first, since Numba's own cache is pickled\n"
        "events = []\n"
        "sys.addaudithook(lambda event, details: events.append(event))\n"
        "agent = module.load_agent(sys.argv[1])\n"
        "assert 'open' in events and 'pickle.find_class' not in events\n"
        "print(agent.predict(seen)[0].tolist())"
    )
    printed = subprocess.check_output([sys.executable, "-c", code, str(run)])
    assert json.loads(printed) == actions_of(load_agent(run), Network()).tolist()


@pytest.mark.parametrize(
    ("file", "damage", "message"),
    [
        ("weights.safetensors", lambda data: data[:-9], "damaged.*weights"),
        ("weights.safetensors", lambda data: data[:-1] + bytes([data[-1] ^ 1]), "checksum"),
        ("manifest.json", lambda data: data[:50], "damaged.*manifest"),
        ("manifest.json", lambda data: b"[]", "damaged.*manifest"),
        ("manifest.json", lambda data: data.replace(b'"algo"', b'"x"'), "algo is missing"),
        (
            "manifest.json",
            lambda data: data.replace(b'"degree": 5', b'"degree": 2'),
            "does not fit",
        ),
        ("manifest.json", lambda data: data.replace(b'_version": 1', b'_version": 9'), "Upgrade"),
    ],
)
def test_damage_is_named(run, file, damage, message):
    (run / file).write_bytes(damage((run / file).read_bytes()))
    with pytest.raises(InputError, match=message):
        load_agent(run)


def test_a_run_must_fit_the_environment(saved):
    with pytest.raises(InputError, match="trained on NODBA with 2 users, and cannot play ODBA"):
        load_agent(saved, Network("odba"), transfer=True)
    with pytest.raises(InputError, match=r"ul_buffer = 10.0 \(here 5.0\).*transfer"):
        load_agent(saved, Network(ul_buffer=5))
    assert load_agent(saved, Network(ul_buffer=5), transfer=True).network.scenario.ul_buffer == 5
    delayed = Network(correlation=0.5, csi_delay=2)
    np.testing.assert_array_equal(
        *(actions_of(load_agent(saved, env), delayed) for env in (delayed, None))
    )


def test_nothing_is_overwritten_unasked(run, tmp_path):
    (run / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="already holds a run"):
        train(Network(), "afterstate", out=run, **TINY)
    with pytest.raises(InputError, match="not a run"):
        train(Network(), "afterstate", out=tmp_path, overwrite=True, **TINY)
    with FileLock(run / ".lock"), pytest.raises(InputError, match="Another process"):
        resume(run)
    assert load_agent(run).name == "ppo"
    assert train(Network(), "afterstate", out=run, overwrite=True, **TINY).name == "afterstate"
    assert (run / "notes.txt").exists()
    assert not (run / "model.zip").exists()


@pytest.mark.parametrize("algo", ["afterstate", "ppo", "dqn"])
def test_resuming_goes_on_from_the_saved_weights_and_optimizer(algo, tmp_path):
    def interrupt(frames, total):
        if frames >= 6144:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(
            Network(), algo, out=tmp_path, frames=8192, n_envs=64, checkpoints=2, progress=interrupt
        )
    assert "stopped after 4,096 of 8,192" in load_agent(tmp_path).caveats[0]

    def adam_steps():
        tensors = read_tensors(tmp_path / "checkpoint.safetensors")[0]
        return max(int(tensor) for name, tensor in tensors.items() if name.endswith("/step"))

    steps, seen = adam_steps(), []
    assert not resume(tmp_path, progress=lambda frames, total: seen.append(frames)).caveats
    assert seen[0] == 4096
    assert adam_steps() >= 2 * steps
    assert read_curve(tmp_path)[:, 0].tolist() == [0, 4096, 8192]


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_command_can_be_resumed(stop, cli, tmp_path, without_charts):
    command = [
        "train",
        "--algo=afterstate",
        "--out=run",
        "--frames=50000000",
        "--set=checkpoints=5000",
    ]
    process = subprocess.Popen(
        [sys.executable, "-m", "relay_lab", *command],
        stderr=subprocess.PIPE,
        text=True,
        # A test run in the background ignores SIGINT, and its children would too.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        while (curve := read_curve(tmp_path / "run")) is None or len(curve) < 3:
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.05)
    finally:
        process.send_signal(stop)
    assert ("--resume" in process.communicate()[1]) == (stop == signal.SIGINT)
    frames = int(read_curve(tmp_path / "run")[-1, 0]) + 20_480
    cli("train", "--resume", "--out=run", "--frames", frames, "--eval-frames=2000")
    assert read_curve(tmp_path / "run")[-1, 0] == frames
    np.testing.assert_array_equal(read_curve(tmp_path / "run")[:2], curve[:2])


def test_training_never_plays_the_held_out_rows(tmp_path):
    trace = np.random.default_rng(0).uniform(-20, 0, (100, 5))
    played = set()

    with pytest.MonkeyPatch.context() as patch:
        from relay_env.channels.replay import Replay

        draw = Replay.draw

        def spy(*arguments):
            gains, state = draw(*arguments)
            played.update(np.round(10 * np.log10(gains[..., 0]), 6).ravel())
            return gains, state

        patch.setattr(Replay, "draw", spy)
        agent = train(Network(trace=trace), "afterstate", out=tmp_path, **TINY)
    assert played == set(trace[:70, 0].round(6))
    assert "optimistic" in agent.caveats[0]
    assert not load_agent(tmp_path, Network(trace=trace, trace_span=(0.7, 1))).caveats
