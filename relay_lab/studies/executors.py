"""Run cells in local processes or on a Dask cluster, and yield each answer as it comes."""

import collections
import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection
from pathlib import Path

import numba

from relay_env import InputError
from relay_env.scenario import Trace
from relay_lab.studies.cells import Answer, Cell, run_cell
from relay_lab.studies.failures import Failure

Answers = Generator[tuple[str, Answer], None, None]  # Each cell's key, with its answer.
_CONNECT_SECONDS = 10
_CANNOT_START = (
    "A worker process ended as it started. Each worker first imports the script that is running, "
    'so put the script\'s work under `if __name__ == "__main__":`, or pass workers=0.'
)


def run_locally(cells: Mapping[str, Cell], workers: int | None) -> Answers:
    """Run cells in worker processes, by default one for each core.

    Each worker has a pool of its own, because a crash fails every task in its pool.
    """
    waiting = collections.deque(cells)
    context = multiprocessing.get_context("spawn")
    # Nothing is sent on this pipe. Workers watch it, and exit when this process's end closes.
    lifeline, held_end = context.Pipe(duplex=False)
    running: dict[Future, tuple[str, ProcessPoolExecutor]] = {}
    # A trivial first task tells a worker that cannot start from one that a cell crashes.
    first_tasks: dict[ProcessPoolExecutor, Future] = {}

    def start_next(pool: ProcessPoolExecutor | None) -> None:
        if waiting:
            if pool is None:
                pool = ProcessPoolExecutor(1, context, _prepare_worker, (lifeline,))
                with _unreadable_script_hidden():
                    first_tasks[pool] = pool.submit(os.getpid)
            key = waiting.popleft()
            running[pool.submit(run_cell, cells[key])] = key, pool
        elif pool:
            pool.shutdown()

    try:
        for _ in range(workers or numba.config.NUMBA_NUM_THREADS):
            start_next(None)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                key, pool = running.pop(future)
                if first_tasks[pool].exception():
                    raise InputError(_CANNOT_START)
                crashed = isinstance(future.exception(), BrokenProcessPool)
                died = Answer(error=Failure("Its process died."))
                yield key, died if crashed else future.result()
                start_next(None if crashed else pool)
    finally:
        held_end.close()


@contextlib.contextmanager
def _unreadable_script_hidden() -> Iterator[None]:
    """Hide the name of a script that was piped to Python, which new workers could not import."""
    script = vars(sys.modules["__main__"])
    script.setdefault("__spec__", None)  # Spawning reads it, and IPython's %reset deletes it.
    file = script.get("__file__")
    if file is None or Path(file).is_file():
        yield
        return
    del script["__file__"]
    try:
        yield
    finally:
        script["__file__"] = file


def _prepare_worker(lifeline: Connection) -> None:
    """Make a worker ignore Ctrl-C, and exit when the study's process ends or is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)  # Print to standard error, since the study's summary goes to standard output.
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # The other cores have their own workers.

    def end_with_study() -> None:
        lifeline.poll(None)
        os._exit(1)

    threading.Thread(target=end_with_study, daemon=True).start()


def run_on_dask(cells: Mapping[str, Cell], scheduler: str) -> Answers:
    """Run cells on a Dask cluster. If a worker is lost, Dask runs its cells on another."""
    from distributed import Client, as_completed

    if not cells:
        return
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {scheduler} ({error}). Give the address that it "
            "prints as it starts, such as tcp://127.0.0.1:8786."
        ) from error
    with client:
        # A trace may be large, so it is sent once and not with each cell.
        traces = {cell.trace for cell in cells.values()}
        sent = {trace: client.submit(lambda same: same, trace, pure=False) for trace in traces}
        keys = {
            client.submit(_run_with_trace, cell.without_trace(), sent[cell.trace], pure=False): key
            for key, cell in cells.items()
        }
        for future in as_completed(list(keys), loop=client.loop):
            try:
                answer = future.result()
            except Exception as error:  # For example, the cell killed each worker that tried it.
                answer = Answer(error=Failure(repr(error)))
            yield keys.pop(future), answer
            future.release()


def _run_with_trace(rebuild: Callable[[Trace | None], Cell], trace: Trace | None) -> Answer:
    return run_cell(rebuild(trace))
