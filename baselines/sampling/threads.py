"""Run kernels on all cores. Work is split in fixed pieces, so results ignore the thread count."""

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
    if getattr(_this_thread, "has_one_core", False):
        return list(map(function, pieces))
    # Plain threads over kernels that release the GIL. Numba's own pool does not survive fork().
    with ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS) as pool:
        return list(pool.map(function, pieces))


def map_on_one_core_each(
    function: Callable[[Piece], Result], pieces: Iterable[Piece]
) -> list[Result]:
    """For many whole solves. Each has serial steps, so this keeps the cores busier."""

    def on_one_core(piece: Piece) -> Result:
        _this_thread.has_one_core = True  # the thread ends with its pool
        return function(piece)

    # The limit is the process's, so a solve that ended must not lift it from the others.
    with threadpool_limits(1, "blas"):
        return thread_map(on_one_core, pieces)
