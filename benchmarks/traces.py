"""How the cost of importing measurements grows. Run it as: python benchmarks/traces.py

Times are the process's own CPU time, so other work on the machine matters little.
"""

import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from common import print_markdown

from relay_env import Scenario
from relay_lab import import_trace

LINKS = ("U1R", "U2R", "U1B", "U2B", "RB")
SIZES = (10**6, 10**7)
ROWS_PER_WRITE = 10**5


def write_long_table(path: Path, rows: int) -> None:
    """Five sensors report in turn, a millisecond apart."""
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("time,sensor,rssi\n")
        for start in range(0, rows, ROWS_PER_WRITE):
            rssi = (10 * np.log10(rng.exponential(size=ROWS_PER_WRITE)) - 70).tolist()
            file.writelines(
                f"{row / 1000:.3f},s{row % len(LINKS)},{value:.1f}\n"
                for row, value in enumerate(rssi, start)
            )


def measure(source: Path, out: Path) -> tuple[float, float, float]:
    """Seconds to import and write, the peak MiB of that, and seconds to load the result."""
    links = {name: f"s{index}" for index, name in enumerate(LINKS)}
    start = time.process_time()
    import_trace(source, links=links, id="sensor", time="time", frame=0.01, unit="dbm", out=out)
    imported = time.process_time()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    Scenario(trace=out)
    return imported - start, peak, time.process_time() - imported


def main() -> None:
    table = []
    for rows in SIZES:
        fresh = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))  # for its own peak
        with tempfile.TemporaryDirectory() as folder, fresh:
            source = Path(folder, "long.csv")
            write_long_table(source, rows)
            seconds, peak, loading = fresh.submit(measure, source, Path(folder, "out.csv")).result()
            size = source.stat().st_size / 2**20
        table.append(
            [f"{rows:,}", f"{size:.0f}", f"{seconds:.1f}", f"{peak:,.0f}", f"{loading:.1f}"]
        )
    print_markdown(["Rows", "File (MiB)", "Import (s)", "Peak (MiB)", "Load the result (s)"], table)


if __name__ == "__main__":
    main()
