"""Load Matplotlib so that MPLBACKEND cannot stop it.

A notebook sets that variable, and each program that it starts inherits it. Matplotlib refuses to
load if the backend is not installed there.
"""

import contextlib
import os
import sys

__all__ = ["load_matplotlib"]


def load_matplotlib() -> None:
    """Import Matplotlib, with the backend that MPLBACKEND names if Matplotlib accepts it."""
    backend = None if "matplotlib" in sys.modules else os.environ.pop("MPLBACKEND", None)
    try:
        import matplotlib
    finally:
        if backend is not None:
            os.environ["MPLBACKEND"] = backend
    if backend:
        with contextlib.suppress(ValueError):
            matplotlib.rcParams["backend"] = backend
