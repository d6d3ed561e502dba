"""Evaluate and compare policies on the relay environments."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from relay_lab.comparison import Comparison, compare
    from relay_lab.report import write_report

__all__ = ["Comparison", "compare", "write_report"]
_HOMES = {"Comparison": "comparison", "compare": "comparison", "write_report": "report"}


def __getattr__(name: str) -> Any:
    """Imports wait until they are used, so that `relay-env --help` stays quick."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
