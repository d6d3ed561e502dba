"""Time the project and its peers through their public interfaces, interleaved in one run."""

import functools
import importlib.util
import itertools
import platform
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import commands
import gymnasium
import numpy as np
from common import print_markdown
from release import against_release
from workloads import ENVS, IDS, Workload, evaluating, single, vector

import relay_baselines
import relay_lab
from relay_env import Network, RelayVectorEnv, decode_observation

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from theory import linear_program_optimum

ROUNDS = 9
TRAFFIC_IDS = {f"traffic-{name}": f"relay_env:RelayTraffic{name}-v0" for name in IDS}


def rates(workloads: dict[str, Workload], rounds: int = ROUNDS) -> dict[str, np.ndarray]:
    """Frames per second in each round. The first pass only warms up."""
    samples: dict[str, list[float]] = {name: [] for name in workloads}
    for _, (name, work) in itertools.product(range(rounds + 1), workloads.items()):
        start = time.perf_counter()
        samples[name].append(work() / (time.perf_counter() - start))
    return {name: np.array(values[1:]) for name, values in samples.items()}


def floor() -> float:
    """Only draw the fading of five links. No environment can step faster than this."""
    rng = np.random.default_rng(0)
    return sum(len(rng.standard_exponential((ENVS, 5))) for _ in range(1000))


def stepping() -> list[list[str]]:
    singles = {"CartPole-v1": single(gymnasium.make("CartPole-v1"))}
    singles |= {
        name: single(gymnasium.make(env_id)) for name, env_id in (IDS | TRAFFIC_IDS).items()
    }
    vectors = {"CartPole-v1": vector(gymnasium.make_vec("CartPole-v1", ENVS))}
    vectors |= {
        name: vector(gymnasium.make_vec(env_id, ENVS))
        for name, env_id in (IDS | TRAFFIC_IDS).items()
    }
    vectors["Floor: five exponentials a frame"] = floor
    if importlib.util.find_spec("mobile_env"):
        singles["mobile-env, small"] = single(
            gymnasium.make("mobile_env:mobile-small-central-v0"), 100
        )
    if importlib.util.find_spec("envpool"):
        pool = importlib.import_module("envpool").make_gymnasium("CartPole-v1", num_envs=ENVS)
        actions = np.random.default_rng(0).integers(2, size=(50, ENVS))
        vectors["EnvPool CartPole"] = vector(pool, steps=200, actions=actions)
    rows = []
    for kind, workloads in (("One environment", singles), (f"{ENVS:,} environments", vectors)):
        measured = rates(workloads)
        for name, values in measured.items():
            ratio = np.median(values / measured["CartPole-v1"])
            rows.append(
                [f"{kind}: {name}", f"{si(np.median(values))} steps/s, {ratio:.3g}× CartPole"]
            )
    return rows


def evaluation() -> list[list[str]]:
    measured = rates(
        {f"`{n}`, {p}": evaluating(p, n) for n in ("paper", "optimal") for p in IDS}, 3
    )
    rows = [
        [f"Evaluating {name}", f"{si(np.median(rate))} frames/s"] for name, rate in measured.items()
    ]
    peaks = [
        peak_bytes(lambda n=frames: relay_lab.compare(Network(), ["paper"], frames=n))  # type: ignore[misc]
        for frames in (2**20, 2**20, 10 * 2**20)
    ]
    return [
        *rows,
        ["Evaluation's peak memory, 1M and 10M frames", f"{si(peaks[1])}B and {si(peaks[2])}B"],
    ]


def scaling() -> list[list[str]]:
    rows = []
    for protocol in IDS | TRAFFIC_IDS:
        networks = {m: Network(protocol, ue_relay_db=[-8] * m, ue_bs_db=[-40] * m) for m in (8, 80)}
        tasks = {"step": step_workload, "`paper` decision": decision_workload}
        for task, make in tasks.items() if protocol in IDS else [("step", step_workload)]:
            workloads = {str(m): make(network) for m, network in networks.items()}
            measured = rates(workloads)
            slower = np.median(measured["8"] / measured["80"])
            memory = peak_bytes(workloads["80"]) / peak_bytes(workloads["8"])
            growth = f"{slower:.1f}× the time, {memory:.1f}× the memory"
            rows.append([f"M = 8 to 80: {protocol} {task}", growth])
    return rows


def step_workload(network: Network) -> Workload:
    return vector(RelayVectorEnv(ENVS, network), steps=50)


def decision_workload(network: Network) -> Workload:
    policy = relay_baselines.make("paper", network)
    observations = RelayVectorEnv(ENVS, network).reset()[0]
    return lambda: sum(len(policy.predict(observations)[0]) for _ in range(20))


def tuning() -> list[list[str]]:
    rows = []
    for protocol in IDS:
        network = Network(protocol)
        gains = decode_observation(network, RelayVectorEnv(16_384, network).reset(seed=0)[0]).gains
        tune = functools.partial(relay_baselines.tune_lambdas, network, gains=gains)
        ours = rates({"tune": lambda tune=tune: bool(tune())})["tune"]
        exact, highs = linear_program_optimum(protocol.lower(), network.scenario, gains)
        apart = abs(tune().paper_optimum - exact)
        times = f"{1e3 / np.median(ours):.0f} ms against HiGHS's {highs:.1f} s"
        rows.append(
            [
                f"λ on 16,384 frames, {protocol}",
                f"{times}: {highs * np.median(ours):.0f}×; {apart:.0e} apart",
            ]
        )
    return rows


def ppo_share() -> list[list[str]]:
    """The share of PPO's training time that is spent stepping the environment."""
    import relay_agents
    from relay_agents.sb3.adapter import GymnasiumVecEnv

    spent, marks, step_wait = [0.0], [], GymnasiumVecEnv.step_wait

    def timed(self: GymnasiumVecEnv) -> Any:
        start = time.perf_counter()
        result = step_wait(self)
        spent[0] += time.perf_counter() - start
        return result

    GymnasiumVecEnv.step_wait = timed  # type: ignore[method-assign]
    with tempfile.TemporaryDirectory() as folder:
        relay_agents.train(
            Network(),
            out=folder,
            frames=300_000,
            checkpoints=1,
            progress=lambda *_: marks.append((spent[0], time.perf_counter())),
        )
    inside, whole = np.subtract(marks[-1], marks[1])
    return [["PPO's time in the environment, reward shaping and adapter", f"{inside / whole:.1%}"]]


def traffic_learning() -> list[list[str]]:
    """How fast `afterstate` learns with traffic, leaving out its start and its validation."""
    import relay_agents

    rows = []
    for users in (8, 16):
        gains = {"ue_relay_db": np.linspace(-3, -20, users), "ue_bs_db": [-40] * users}
        network = Network(
            "traffic-nodba", ul_arrivals=1.5 / users, dl_arrivals=1.5 / users, **gains
        )
        marks, speeds = [], []
        for shortlist in (6, 0):
            marks.clear()
            with tempfile.TemporaryDirectory() as folder:
                relay_agents.train(
                    network,
                    "afterstate",
                    out=folder,
                    frames=2**15,
                    checkpoints=1,
                    shortlist=shortlist,
                    progress=lambda done, _, own=marks: own.append((done, time.process_time())),
                )
            frames, seconds = np.subtract(marks[-2], marks[2])
            speeds.append(si(frames / seconds))
        title = f"`afterstate`, {network.protocol.choices} actions with traffic"
        rows.append([title, "{} frames/s, or {} with no shortlist".format(*speeds)])
    return rows


def start_up() -> list[list[str]]:
    first_step = (
        "import time; start = time.perf_counter(); import gymnasium, relay_env;"
        "env = gymnasium.make('RelayNODBA-v0'); env.reset(); env.step(0);"
        "print(time.perf_counter() - start)"
    )
    seconds = [
        float(subprocess.check_output([sys.executable, "-c", first_step])) for _ in range(ROUNDS)
    ]
    return [["`import relay_env` and a first step", f"{statistics.median(seconds):.2f} s"]]


def peak_bytes(work: Callable[[], Any]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def si(value: Any) -> str:
    """A number with the suffix k or M."""
    return f"{value / 1e6:.1f}M" if value >= 1e6 else f"{value / 1e3:.3g}k"


def main() -> None:
    """Name some parts on the command line to run only those."""
    in_process = (
        stepping,
        evaluation,
        scaling,
        tuning,
        ppo_share,
        traffic_learning,
        start_up,
        against_release,
    )
    whole = commands.commands, commands.memory, commands.make_run, commands.many_users
    parts = {part.__name__: part for part in (*in_process, *whole, commands.figures)}
    print(platform.platform(), "Python", platform.python_version(), end="\n\n")
    print_markdown(
        ["What", "Measured"], [row for name in sys.argv[1:] or parts for row in parts[name]()]
    )


if __name__ == "__main__":
    main()
