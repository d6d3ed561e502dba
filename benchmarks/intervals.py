"""How often each figure's 95% interval holds the truth, on random networks with a known chain."""

import collections
import sys
from pathlib import Path

from common import print_markdown, run_all

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from coverage_cases import count_coverage

CASES = 60
RUNS = {"20,000 frames": ((0, 1, 2, 3), 20_000), "The default": ((0,), None)}  # seeds and frames


def coverage(case: int, run: str) -> dict:
    return {"counts": count_coverage([case], *RUNS[run])}


if __name__ == "__main__":
    results = run_all(coverage, [(case, run) for run in RUNS for case in range(CASES)])
    for run in RUNS:
        totals = collections.defaultdict(collections.Counter)
        for case in range(CASES):
            for figure, counts in results[case, run]["counts"].items():
                totals[figure].update(counts)
        rows = [
            [
                f"`{figure}`",
                counts.total(),
                f"{counts['flagged'] / counts.total():.1%}",
                f"{counts['held'] / (counts['held'] + counts['missed']):.1%}",
            ]
            for figure, counts in totals.items()
        ]
        print_markdown([run, "Intervals", "Flagged", "Of the others, held"], rows)
