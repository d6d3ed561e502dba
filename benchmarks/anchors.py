"""Run the command behind each of the suites' anchors again, and print it beside the stored value.

Name some tasks on the command line to run only those.
"""

import json
import math
import shlex
import subprocess
import sys

from common import print_markdown

from relay_lab import suite_tasks


def measured(command: str) -> tuple[float, float]:
    words = [sys.executable, "-m", "relay_lab", *shlex.split(command)[1:], "--json"]
    printed = json.loads(subprocess.check_output(words))
    if "results" not in printed:
        return printed["upper_bound"], printed["upper_bound_error"]
    (result,) = printed["results"]
    if drawn := printed.get("networks"):  # a mark is for these networks, so only noise counts
        errors = [each["objective_errors"][result["policy"]] for each in drawn]
        return result["objective"], math.hypot(*errors) / len(errors)
    return result["objective"], result["objective_ci95"][1] - result["objective"]


def main() -> None:
    rows = []
    for task in suite_tasks() + suite_tasks(suite=2):
        for anchor in (task.zero, task.one) if task.name in (sys.argv[1:] or [task.name]) else ():
            pairs = (anchor.value, anchor.error), measured(anchor.command)
            rows.append([task.name, anchor.name, *(f"{a:.5f} ±{b:.5f}" for a, b in pairs)])
    print_markdown(["Task", "Anchor", "Stored", "Now"], rows)


if __name__ == "__main__":
    main()
