"""Start the `relay-env` command as a program of its own."""

import gc
import os
import sys

# Allocations between garbage collections. Python's default of 700 slows imports and compiling.
_ALLOCATIONS = 100_000
_NOTEBOOK_BACKENDS = ("inline", "ipympl", "widget")  # Parts of the backends' names.


def run(*first_words: str) -> None:
    """Run `relay-env` with the program's arguments, after any `first_words`."""
    gc.set_threshold(_ALLOCATIONS)
    # A command that a notebook starts inherits its backend, but cannot draw in its cells. If the
    # backend is not installed here, any library that imports Matplotlib would fail, as SB3 does.
    if any(name in os.environ.get("MPLBACKEND", "") for name in _NOTEBOOK_BACKENDS):
        del os.environ["MPLBACKEND"]
    from relay_lab.cli import main

    try:
        main([*first_words, *sys.argv[1:]])
    finally:
        gc.freeze()  # Otherwise Python searches all of Numba's objects for garbage as it exits.


if __name__ == "__main__":
    run()
