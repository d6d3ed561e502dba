"""Start the `relay-env` command as a program of its own."""

import gc
import os
import sys

_ALLOCATIONS = 100_000  # between collections; Python's own 700 slows imports and compiling
_NOTEBOOK_BACKENDS = ("inline", "ipympl", "widget")  # parts of their names


def run(*first_words: str) -> None:
    gc.set_threshold(_ALLOCATIONS)
    # A command that a notebook starts inherits its backend, but cannot draw in its cells. If the
    # backend is not installed here, any library that imports Matplotlib would fail, as SB3 does.
    if any(name in os.environ.get("MPLBACKEND", "") for name in _NOTEBOOK_BACKENDS):
        del os.environ["MPLBACKEND"]
    from relay_lab.cli import main

    try:
        main([*first_words, *sys.argv[1:]])
    finally:
        gc.freeze()  # or Python searches all of Numba for garbage as it exits


if __name__ == "__main__":
    run()
