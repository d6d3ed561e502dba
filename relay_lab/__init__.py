"""Evaluate and compare policies on the relay environments. Each command is a function here."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # "X as X" tells type checkers that X is exported.
    from relay_lab.comparing import Comparison as Comparison
    from relay_lab.comparing import compare as compare
    from relay_lab.figures.catalogue import make_figures as make_figures
    from relay_lab.mapping import policy_map as policy_map
    from relay_lab.policies.naming import network_for as network_for
    from relay_lab.report.page import write_report as write_report
    from relay_lab.report.saving import save_comparison as save_comparison
    from relay_lab.scoring.seed_spread import pool_seeds as pool_seeds
    from relay_lab.solving import solve as solve
    from relay_lab.studies.running import run_study as run_study
    from relay_lab.suite.benchmark import Benchmark as Benchmark
    from relay_lab.suite.running import bench as bench
    from relay_lab.suite.tasks import suite_tasks as suite_tasks
    from relay_lab.traces.importing import ImportedTrace as ImportedTrace
    from relay_lab.traces.importing import import_trace as import_trace
    from relay_lab.training import train_and_compare as train_and_compare
    from relay_lab.watching import watch as watch

# The module that defines each public name.
_HOMES = {
    "Benchmark": "suite.benchmark",
    "Comparison": "comparing",
    "ImportedTrace": "traces.importing",
    "bench": "suite.running",
    "compare": "comparing",
    "import_trace": "traces.importing",
    "make_figures": "figures.catalogue",
    "network_for": "policies.naming",
    "policy_map": "mapping",
    "pool_seeds": "scoring.seed_spread",
    "run_study": "studies.running",
    "save_comparison": "report.saving",
    "solve": "solving",
    "suite_tasks": "suite.tasks",
    "train_and_compare": "training",
    "watch": "watching",
    "write_report": "report.page",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    """Import a public name when it is first used, so that `relay-env --help` stays quick."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    """Include the names that are not yet imported, for `help` and tab completion."""
    return sorted({*globals(), *__all__})
