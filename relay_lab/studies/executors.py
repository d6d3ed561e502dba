"""Run cells in local processes or on a Dask cluster, and yield each answer as it comes."""

import atexit
import collections
import contextlib
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import uuid
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import cloudpickle
import numba

from relay_env import InputError
from relay_env.inputs.users_code import recording_imports
from relay_lab.studies.cells import ONE_CELL_AT_A_TIME, Answer, Cell, run_cell
from relay_lab.studies.failures import Failure, failure_of
from relay_lab.studies.workspace import workspace

Answers = Generator[tuple[str, Answer], None, None]  # Each cell's key, with its answer.
_CONNECT_SECONDS = 10
_CANNOT_START = (
    "A worker process ended as it started. Each worker first imports the script that is running, "
    'so put the script\'s work under `if __name__ == "__main__":`, or pass workers=0.'
)


class _Workspace(contextlib.ExitStack):
    """A worker's `workspace`, which stays open from one cell to the next of the same `call`."""

    call: str | None = None

    def enter(self, call: str, folder: Path | None) -> None:
        self.close()
        self.call = call
        self.enter_context(workspace(folder))


_workspace = _Workspace()
atexit.register(_workspace.close)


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
    _workspace.enter("local", None)  # The study's folder is in the path that this one inherits.
    _workspace.enter_context(recording_imports())  # Unpickling a cell may import a user's model.

    def end_with_study() -> None:
        lifeline.poll(None)
        os._exit(1)

    threading.Thread(target=end_with_study, daemon=True).start()


def run_on_dask(cells: Mapping[str, Cell], scheduler: str, folder: Path | None) -> Answers:
    """Run cells on a Dask cluster. If a worker is lost, Dask runs its cells on another.

    Workers that can see `folder` find the user's modules in it.
    """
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
        call, keys, sent = uuid.uuid4().hex, {}, {}
        for key, cell in cells.items():
            rebuild, bulky = cell.taken_apart()
            # A trace or a policy's weights may be large, so each is sent once, not with each cell.
            names = [bulky[0], *map(id, bulky[1:])]
            for name, part in zip(names, bulky, strict=True):
                if name not in sent:
                    sent[name] = client.submit(pickle.loads, pickle.dumps(part), pure=False)
            arguments = call, folder, cloudpickle.dumps(rebuild), *(sent[name] for name in names)
            keys[client.submit(_run_on_worker, *arguments, pure=False)] = key
        for future in as_completed(list(keys), loop=client.loop):
            try:
                answer = future.result()
            except Exception as error:  # For example, the cell killed each worker that tried it.
                answer = Answer(error=Failure(repr(error)))
            yield keys.pop(future), answer
            future.release()


def _run_on_worker(call: str, folder: Path | None, pickled: bytes, *bulky: Any) -> Answer:
    """Rebuild a cell and run it. It comes pickled, since unpickling may import users' modules."""
    with ONE_CELL_AT_A_TIME:
        if _workspace.call != call:  # The worker may hold an earlier study's modules.
            _workspace.enter(call, folder)
        try:
            with recording_imports():
                cell = pickle.loads(pickled)(*bulky)  # Our client made it; it is never stored.
        except Exception as error:
            return Answer(error=failure_of(error))
        return run_cell(cell)
