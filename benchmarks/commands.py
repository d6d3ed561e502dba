"""Time whole commands against the latest release, running the two alternately."""

import itertools
import os
import statistics
import subprocess
import sys
import tempfile
import time

from release import RELEASE, release_variables

_MANY_USERS = ["--ue-relay-db=" + ",".join(["-8"] * 256), "--ue-bs-db=" + ",".join(["-40"] * 256)]
_unseen = (f"--noise-dbm={number}e-3" for number in itertools.count(1))  # a new network each time


def seconds(words: list[str], variables: dict[str, str], compiling: bool = False) -> float:
    """The wall time of one `relay-env` command. With `compiling`, Numba's cache starts empty."""
    with tempfile.TemporaryDirectory() as folder:
        cache = {"NUMBA_CACHE_DIR": folder} if compiling else {}
        variables = variables | cache | {"PYTHONDONTWRITEBYTECODE": ""}  # an install has bytecode
        command, start = [sys.executable, "-m", "relay_lab", *words], time.perf_counter()
        subprocess.run(command, cwd=folder, env=variables, check=True, capture_output=True)
        return time.perf_counter() - start


def timed(title: str, words: list[str], rounds: int, compiling: bool = False) -> list[str]:
    """A table row with a command's median time, in this checkout and in the release."""
    pairs = []
    for _ in range(rounds):
        network = [] if words[0] in ("figures", "train") else [next(_unseen)]
        versions = dict(os.environ), release_variables()
        pairs.append([seconds(words + network, variables, compiling) for variables in versions])
    ours, theirs = map(statistics.median, zip(*pairs, strict=True))
    ratio = statistics.median(then / now for now, then in pairs)
    return [title, f"{ours:.1f} s against {theirs:.1f} s: {ratio:.2f}× {RELEASE}'s speed"]


def warm_up(*commands: list[str]) -> None:
    for words, variables in itertools.product(commands, (dict(os.environ), release_variables())):
        seconds(words, variables)


def commands() -> list[list[str]]:
    warm_up(["solve"], ["compare"])
    rows = [timed(f"`{name}`", [name], 5) for name in ("solve", "compare")]
    return rows + [timed(f"`{name}`, compiling", [name], 1, True) for name in ("solve", "compare")]


def make_run() -> list[list[str]]:
    warm_up(["train", "--frames=4096", "--eval-frames=64"])
    return [timed("`make run`, once installed", ["train"], 1)]


def many_users() -> list[list[str]]:
    warm_up(["solve"])
    return [timed("`solve`, NODBA with 256 users", ["solve", *_MANY_USERS], 1)]


def figures() -> list[list[str]]:
    warm_up(*(["compare", "--protocol", name, "--frames=64"] for name in ("odba", "nodba")))
    return [timed("`figures`", ["figures"], 1)]


def memory() -> list[list[str]]:
    rows = []
    for flags in (["--correlation=0.9"], ["--correlation=0.9", "--csi-delay=1"]):
        # The first of the two runs compiles.
        _, taken = (seconds(["solve", *flags], dict(os.environ)) for _ in range(2))
        rows.append([f"The planner and the bound: `solve {' '.join(flags)}`", f"{taken:.1f} s"])
    return rows
