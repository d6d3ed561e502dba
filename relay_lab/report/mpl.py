"""Matplotlib, imported in a way that survives an unusable backend in MPLBACKEND.

Writing a file needs no backend. The rest of relay_lab imports Matplotlib through this module.
"""

from relay_env.rendering.backend import load_matplotlib

load_matplotlib()

from matplotlib import rc_context  # noqa: E402
from matplotlib.axes import Axes  # noqa: E402
from matplotlib.colors import LinearSegmentedColormap  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402
from matplotlib.lines import Line2D  # noqa: E402
from matplotlib.patches import PathPatch, Rectangle  # noqa: E402
from matplotlib.path import Path  # noqa: E402
from matplotlib.ticker import LogFormatter, MaxNLocator, ScalarFormatter  # noqa: E402
from matplotlib.transforms import Bbox  # noqa: E402

__all__ = [
    "Axes",
    "Bbox",
    "Figure",
    "Line2D",
    "LinearSegmentedColormap",
    "LogFormatter",
    "MaxNLocator",
    "Path",
    "PathPatch",
    "Rectangle",
    "ScalarFormatter",
    "rc_context",
]
