"""Start the `relay-env` command as a program of its own."""

import gc
import sys

_ALLOCATIONS = 100_000  # between collections; Python's own 700 slows imports and compiling


def run(*first_words: str) -> None:
    gc.set_threshold(_ALLOCATIONS)
    from relay_lab.cli import main

    try:
        main([*first_words, *sys.argv[1:]])
    finally:
        gc.freeze()  # or Python searches all of Numba for garbage as it exits


if __name__ == "__main__":
    run()
