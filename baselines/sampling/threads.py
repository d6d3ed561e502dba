"""Run kernels on all cores. Work is split in fixed pieces, so results ignore the thread count."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numba

Piece = TypeVar("Piece")
Result = TypeVar("Result")


def thread_map(function: Callable[[Piece], Result], pieces: Iterable[Piece]) -> list[Result]:
    # Plain threads over kernels that release the GIL. Numba's own pool does not survive fork().
    with ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS) as pool:
        return list(pool.map(function, pieces))
