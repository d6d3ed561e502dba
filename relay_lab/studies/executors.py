"""Run cells in local processes or on a Dask cluster, and yield each answer as it comes."""

import collections
import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any

import numba

from relay_env import InputError, Scenario
from relay_lab.studies.cells import Answer, Cell, run_cell
from relay_lab.studies.failures import Failure

Answers = Generator[tuple[str, Answer], None, None]  # each cell's key, and its answer
_CONNECT_SECONDS = 10
_CANNOT_START = (
    "A worker process ended as it started. Each worker first imports the script that is running, "
    'so put the script\'s work under `if __name__ == "__main__":`, or pass workers=0.'
)


def run_locally(cells: Mapping[str, Cell], workers: int | None) -> Answers:
    """Each worker is a pool of one, so that a crash takes only its own cell with it."""
    waiting = collections.deque(cells)
    context = multiprocessing.get_context("spawn")
    lifeline, held_end = context.Pipe(duplex=False)
    running: dict[Future, tuple[str, ProcessPoolExecutor]] = {}
    greetings: dict[ProcessPoolExecutor, Future] = {}  # a first task, which shows that it started

    def start_next(pool: ProcessPoolExecutor | None) -> None:
        if waiting:
            if pool is None:
                pool = ProcessPoolExecutor(1, context, _prepare_worker, (lifeline,))
                with _unreadable_script_hidden():
                    greetings[pool] = pool.submit(os.getpid)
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
                if greetings[pool].exception():
                    raise InputError(_CANNOT_START)
                crashed = isinstance(future.exception(), BrokenProcessPool)
                died = Answer(error=Failure("Its process died."))
                yield key, died if crashed else future.result()
                start_next(None if crashed else pool)
    finally:
        held_end.close()


@contextlib.contextmanager
def _unreadable_script_hidden() -> Iterator[None]:
    """A new worker would try to import a script that was piped to Python, and fail."""
    script = vars(sys.modules["__main__"])
    file = script.get("__file__")
    if file is None or Path(file).is_file():
        yield
        return
    del script["__file__"]
    try:
        yield
    finally:
        script["__file__"] = file


def _prepare_worker(lifeline: Any) -> None:
    """A worker ends when the study does, even if that is killed, and leaves Ctrl-C to it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)  # standard output belongs to the study's summary
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # the other workers have the other cores

    def end_with_study() -> None:
        lifeline.poll(None)
        os._exit(1)

    threading.Thread(target=end_with_study, daemon=True).start()


def run_on_dask(cells: Mapping[str, Cell], scheduler: str) -> Answers:
    """Dask runs a lost worker's cells again elsewhere."""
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
        # A trace travels once, not with every cell.
        traces = {cell.scenario.trace for cell in cells.values()} - {None}
        sent = {trace: client.submit(_same, trace, pure=False) for trace in traces}
        keys = {}
        for key, cell in cells.items():
            fields, trace = vars(cell) | {"scenario": cell.scenario.to_dict()}, cell.scenario.trace
            keys[
                client.submit(_run_with_trace, type(cell), fields, sent.get(trace), pure=False)
            ] = key
        for future in as_completed(list(keys), loop=client.loop):
            try:
                answer = future.result()
            except Exception as error:  # such as a cell that killed every worker it was given to
                answer = Answer(error=Failure(repr(error)))
            yield keys.pop(future), answer
            future.release()


def _same(value: Any) -> Any:
    return value


def _run_with_trace(kind: Any, fields: dict[str, Any], trace: Any) -> Answer:
    scenario = Scenario(**fields["scenario"] | {"trace": trace})
    return run_cell(kind(**fields | {"scenario": scenario}))
