"""Time this checkout against the latest release, running the two alternately."""

import contextlib
import io
import os
import statistics
import subprocess
import sys
import tarfile
from collections.abc import Callable, Iterator
from pathlib import Path

from workloads import MAKERS

RELEASE = "2d041fb"
ROOT = Path(__file__).parent.parent
ROUNDS = 7
_INSTALLED_NAMES = {"agents": "relay_agents", "baselines": "relay_baselines"}


def release_variables() -> dict[str, str]:
    """Environment variables under which Python imports the release, unpacked from git."""
    site = ROOT / "build" / RELEASE
    if not site.exists():
        folders = ["relay_env", "relay_lab", *_INSTALLED_NAMES]
        archive = subprocess.check_output(["git", "archive", RELEASE, *folders], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(site, filter="data")
        for folder, name in _INSTALLED_NAMES.items():
            (site / folder).rename(site / name)
    return os.environ | {"PYTHONPATH": str(site)}


@contextlib.contextmanager
def timer(variables: dict[str, str]) -> Iterator[Callable[[str], float]]:
    """A process that gives the frames per second of any workload."""
    command = [sys.executable, str(ROOT / "benchmarks/workloads.py")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=variables, **pipes) as process:

        def rate(name: str) -> float:
            print(name, file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield rate


def against_release() -> list[list[str]]:
    """A table row for each workload, with the median and the range of the ratio of speeds."""
    rows = []
    with timer(dict(os.environ)) as ours, timer(release_variables()) as theirs:
        for name in MAKERS:
            # The first round only warms up.
            _, *ratios = (ours(name) / theirs(name) for _ in range(ROUNDS + 1))
            spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
            rows.append([name, f"{statistics.median(ratios):.2f}× {RELEASE}'s speed ({spread})"])
    return rows
