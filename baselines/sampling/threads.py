"""Run kernels on all cores. Callers split work in fixed pieces, so results are repeatable."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numba
from threadpoolctl import threadpool_limits

Piece = TypeVar("Piece")
Result = TypeVar("Result")
_this_thread = threading.local()


def thread_map(function: Callable[[Piece], Result], pieces: Iterable[Piece]) -> list[Result]:
    """`map` on a pool of threads, with the results in order."""
    if getattr(_this_thread, "has_one_core", False):
        return list(map(function, pieces))
    # Plain threads over kernels that release the GIL. Numba's own pool does not survive fork().
    with ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS) as pool:
        return list(pool.map(function, pieces))


def map_on_one_core_each(
    function: Callable[[Piece], Result], pieces: Iterable[Piece]
) -> list[Result]:
    """Like `thread_map`, but any `thread_map` inside `function` runs on its caller's thread.

    This is for many whole solves. Each has serial steps, so one solve a core is the quicker way.
    """

    def on_one_core(piece: Piece) -> Result:
        _this_thread.has_one_core = True  # the thread ends with its pool
        return function(piece)

    # The BLAS limit applies to the whole process. Holding it here keeps one solve from lifting it,
    # as it ends, while others still run.
    with threadpool_limits(1, "blas"):
        return thread_map(on_one_core, pieces)
