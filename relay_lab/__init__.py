"""Evaluate and compare policies on the relay environments. Each command is a function here."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from relay_lab.figures.catalogue import make_figures
    from relay_lab.importing import ImportedTrace, import_trace
    from relay_lab.policies.naming import network_for
    from relay_lab.report.page import write_report
    from relay_lab.report.saving import save_comparison
    from relay_lab.scoring.comparison import compare
    from relay_lab.scoring.results import Comparison
    from relay_lab.solving import solve
    from relay_lab.studies.running import run_study
    from relay_lab.suite.results import Benchmark
    from relay_lab.suite.running import bench
    from relay_lab.suite.tasks import suite_tasks
    from relay_lab.training import train_and_compare
    from relay_lab.watching import watch

__all__ = [
    "Benchmark",
    "Comparison",
    "ImportedTrace",
    "bench",
    "compare",
    "import_trace",
    "make_figures",
    "network_for",
    "run_study",
    "save_comparison",
    "solve",
    "suite_tasks",
    "train_and_compare",
    "watch",
    "write_report",
]
_HOMES = {
    "Benchmark": "suite.results",
    "Comparison": "scoring.results",
    "ImportedTrace": "importing",
    "bench": "suite.running",
    "compare": "scoring.comparison",
    "import_trace": "importing",
    "make_figures": "figures.catalogue",
    "network_for": "policies.naming",
    "run_study": "studies.running",
    "save_comparison": "report.saving",
    "solve": "solving",
    "suite_tasks": "suite.tasks",
    "train_and_compare": "training",
    "watch": "watching",
    "write_report": "report.page",
}


def __getattr__(name: str) -> Any:
    """Imports wait until they are used, so that `relay-env --help` stays quick."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
