"""Matplotlib, imported so that MPLBACKEND cannot stop us from writing a picture.

A notebook sets that variable, and each program that it starts inherits it. Matplotlib refuses to
load if the backend is not installed, though files need none. So relay_lab imports it only here.
"""

import contextlib
import os
import sys

_backend = None if "matplotlib" in sys.modules else os.environ.pop("MPLBACKEND", None)
try:
    from matplotlib import rc_context, rcParams
finally:
    if _backend is not None:
        os.environ["MPLBACKEND"] = _backend
if _backend:
    with contextlib.suppress(ValueError):  # a backend that is installed still serves users' plots
        rcParams["backend"] = _backend

from matplotlib.figure import Figure  # noqa: E402
from matplotlib.patches import Rectangle  # noqa: E402
from matplotlib.ticker import LogFormatter, ScalarFormatter  # noqa: E402

__all__ = ["Figure", "LogFormatter", "Rectangle", "ScalarFormatter", "rc_context"]
