"""What the benchmarks share: a process pool that remembers results, and Markdown tables."""

import hashlib
import json
import multiprocessing
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from relay_agents.storage.writing import write_atomically

RESULTS = Path(__file__).parent.parent / "build" / "benchmarks"


def run_all(measure: Callable[..., dict], jobs: Sequence[tuple]) -> dict[tuple, dict]:
    """One job a core. Results stay in build/benchmarks: delete that folder to measure afresh."""
    os.environ["OMP_NUM_THREADS"] = os.environ["NUMBA_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        results = pool.map(_remembered, [measure] * len(jobs), jobs)
        return dict(zip(jobs, results, strict=True))


def _remembered(measure: Callable[..., dict], job: tuple) -> dict:
    name = hashlib.sha256(repr(job).encode()).hexdigest()[:16]
    path = RESULTS / measure.__name__ / f"{name}.json"
    if not path.exists():
        write_atomically(path, json.dumps({"job": job, **measure(*job)}))
    return json.loads(path.read_text())


def print_markdown(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(str, row))} |")
    print()
