"""What a program can see of the packages: objects, their attributes, and the commands' JSON.

A release records these in its `interface.json`, and today's must include them. So this file uses
only the public interface, and what it asks for may grow but never change.
"""

import csv
from pathlib import Path

import gymnasium

import relay_agents
import relay_baselines
import relay_env
import relay_lab

PACKAGES = relay_env, relay_baselines, relay_agents, relay_lab
GAINS = "U1R,U1B,RB\n-6,-40,0\n-7,-41,-2\n-5,-39,-1\n"
STUDY = 'baselines = ["greedy"]\neval_frames = 64\n'
TRAIN = ["--algo=afterstate", "--frames=1024", "--set=checkpoints=1", "--eval-frames=64"]
COMMANDS = {
    "solve": ["solve"],
    "compare": ["compare", "--policies=greedy,paper", "--frames=64"],
    "train": ["train", *TRAIN, "--seeds=2", "--out=runs"],
    "sweep": ["sweep", "study.toml", "--out=study", "--workers=1"],
    "traffic": ["compare", "--protocol=traffic-nodba", "--policies=greedy,hops", "--frames=64"],
    "trace": ["trace", "gains.csv"],
    "bench": ["bench", "--policies=greedy", "--quick", "--tier=known", "--workers=0"],
    "bench of suite 2": ["bench", "--suite=2", "--policies=greedy", "--quick", "--workers=0"],
}
# The settings of each kind of problem, as a study's file has them.
PROBLEMS = {
    "backlogged": {"protocol": "nodba", "ul_buffer": 2, "dl_buffer": 2},
    "memory": {"protocol": "nodba", "ul_buffer": 2, "dl_buffer": 2, "correlation": 0.5},
    "traffic": {"protocol": "traffic-nodba"},
    "shadowing": {"protocol": "nodba", "ul_buffer": 2, "dl_buffer": 2, "shadowing_db": 4},
    "selection": {"protocol": "selection", "relay_buffer": 2, "rate": 2},
    "system model": {"system_model": "reference_models:PowerLevels"},
}
for _name, _settings in PROBLEMS.items():
    _flags = [f"--{key.replace('_', '-')}={value}" for key, value in _settings.items()]
    COMMANDS[f"compare {_name}"] = ["compare", *_flags, "--policies=greedy,random", "--frames=64"]
    if _name != "shadowing":  # It stands for many networks, so `solve` refuses it.
        COMMANDS[f"solve {_name}"] = ["solve", *_flags]


def study_columns(problem):
    """The columns of the results.csv of a study of one of `PROBLEMS`."""
    lines = [f"{key} = {value!r}\n" for key, value in PROBLEMS[problem].items()]
    Path("columns.toml").write_text(STUDY + "".join(lines).replace("protocol =", "protocols ="))
    study = relay_lab.run_study("columns.toml", "columns", workers=0)
    assert study.failures == []
    return next(csv.reader(study.table.read_text(encoding="utf-8").splitlines()))


def _comparison():
    return relay_lab.compare(relay_env.Network(), ["greedy", "paper"], frames=64)


def _imported():
    return relay_lab.import_trace("gains.csv")


def _benchmark():
    return relay_lab.bench(policies="greedy", quick=True, tier="known", workers=0)


def _selection():
    return relay_env.Network(**PROBLEMS["selection"])


def _decoded():
    env = relay_env.RelayEnv()
    return relay_env.decode_observation(env, env.reset(seed=0)[0])


OBJECTS = {
    "env": lambda: gymnasium.make("RelayNODBA-v0").unwrapped,
    "vector env": lambda: gymnasium.make_vec("RelayNODBA-v0", 2).unwrapped,
    "network": relay_env.Network,
    "scenario": relay_env.Scenario,
    "trace": lambda: relay_env.Scenario(trace="gains.csv").trace,
    "decoded observation": _decoded,
    "baseline": lambda: relay_baselines.make("paper", relay_env.Network()),
    "tuning": lambda: relay_baselines.tune_lambdas(relay_env.Network()),
    "optimum": lambda: relay_baselines.solve_optimum(relay_env.Network()),
    "agent": lambda: relay_agents.load_agent("femto-nodba"),
    "agent's origin": lambda: relay_agents.load_agent("femto-nodba").origin,
    "comparison": _comparison,
    "comparison's result": lambda: _comparison().results[0],
    "comparison's difference": lambda: _comparison().difference("greedy", "paper"),
    "solution": lambda: relay_lab.solve(relay_env.Network()),
    "study": lambda: relay_lab.run_study("study.toml", "study", workers=0),
    "imported trace": _imported,
    "imported link": lambda: _imported().links[0],
    "task": lambda: relay_lab.suite_tasks()[0],
    "benchmark": _benchmark,
    "benchmark's result": lambda: _benchmark().results[0],
    "benchmark's task": lambda: _benchmark().results[0].tasks[0],
    "benchmark's run": lambda: _benchmark().results[0].tasks[0].runs[0],
    "benchmark's worst task": lambda: _benchmark().results[0].worst_task,
    "selection env": lambda: gymnasium.make("RelaySelection-v0").unwrapped,
    "selection's scenario": lambda: _selection().scenario,
    "selection's solution": lambda: relay_lab.solve(_selection()),
    "flow": lambda: relay_env.Flow(1),
    "transmission": lambda: relay_env.Transmission("wait"),
}


def key_paths(value, path=""):
    """Every key in a JSON value, written as `results.policy` for the keys of a list's items."""
    if isinstance(value, list):
        return {found for item in value for found in key_paths(item, path)}
    if not isinstance(value, dict):
        return set()
    inner = (key_paths(item, f"{path}{key}.") for key, item in value.items())
    return {f"{path}{key}" for key in value}.union(*inner)
