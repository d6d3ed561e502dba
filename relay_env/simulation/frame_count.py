"""Count the frames that environments play, however they were made.

Each process adds to a small file of its own, mapped into memory, so a step needs no lock and a
process that is killed has still reported its frames. A child process finds the folder of these
files in an environment variable, whether it was forked or spawned.
"""

import atexit
import contextlib
import dataclasses
import functools
import mmap
import multiprocessing
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

__all__ = ["Count", "add", "counting", "fork_server_id"]

_FOLDER_VARIABLE = "RELAY_ENV_FRAME_COUNTS"
_COUNTER_BYTES = 8

# This process's count is `counter[0]`. It is None while nobody is counting.
counter: memoryview | None = None


@dataclasses.dataclass
class Count:
    """The result of `counting`."""

    frames: int = 0
    is_complete: bool = True  # false if a child process was already running, and did not report


def add(frames: int) -> None:
    """Count `frames` more, or take some back with a negative number."""
    if counter is not None:
        counter[0] += frames


@contextlib.contextmanager
def counting() -> Iterator[Count]:
    """Count the frames of all this process's threads, and of the processes that they start.

    Yields:
        The count, which is filled in when the block ends.
    """
    global counter
    folder, own_counter = _folder_of(os.getpid())
    if not any(folder.glob(f"{os.getpid()}-*")):  # a notebook may outlive its temporary files
        _folder_of.cache_clear()
        folder, own_counter = _folder_of(os.getpid())
    outer_counter, outer_folder = counter, os.environ.get(_FOLDER_VARIABLE)
    older_server = fork_server_id()
    older = {child.pid for child in multiprocessing.active_children()} | {older_server}
    count, before = Count(), _total_in(folder)
    counter, os.environ[_FOLDER_VARIABLE] = own_counter, str(folder)
    try:
        yield count
        count.frames = _total_in(folder) - before
        count.is_complete = all(any(folder.glob(f"{pid}-*")) for pid in older - {None})
    finally:
        if (server := fork_server_id()) not in (None, older_server):
            # It was started with the variable, so its children will report in later counts too.
            with contextlib.suppress(FileNotFoundError):
                (folder / f"{server}-server").touch()
        counter = outer_counter
        if outer_folder is None:
            os.environ.pop(_FOLDER_VARIABLE, None)
        else:
            os.environ[_FOLDER_VARIABLE] = outer_folder


def fork_server_id() -> int | None:
    """The process id of `multiprocessing`'s fork server, or None if none has been started.

    The processes that it starts are its children and not ours, and get its environment variables.
    Python has no public way to ask for it.
    """
    server = getattr(sys.modules.get("multiprocessing.forkserver"), "_forkserver", None)
    return getattr(server, "_forkserver_pid", None)


@functools.cache
def _folder_of(process_id: int) -> tuple[Path, memoryview]:
    """This process's folder of counter files, and its own counter.

    The folder lasts as long as the process, since workers started in one count may serve the next.
    """
    folder = Path(tempfile.mkdtemp(prefix="relay-env-frames-"))

    @atexit.register
    def remove() -> None:
        if os.getpid() == process_id:  # a forked child inherits this function
            shutil.rmtree(folder, ignore_errors=True)

    return folder, _new_counter(folder)


def _new_counter(folder: Path) -> memoryview:
    descriptor, _ = tempfile.mkstemp(prefix=f"{os.getpid()}-", dir=folder)
    try:
        os.write(descriptor, bytes(_COUNTER_BYTES))
        return memoryview(mmap.mmap(descriptor, _COUNTER_BYTES)).cast("q")
    finally:
        os.close(descriptor)


def _total_in(folder: Path) -> int:
    counts = (file.read_bytes() for file in folder.iterdir())
    return sum(int.from_bytes(count, sys.byteorder, signed=True) for count in counts)


def _join_parents_count() -> None:
    """In a child process, start a counter in the parent's folder if the parent is counting."""
    global counter
    counter = None
    if folder := os.environ.get(_FOLDER_VARIABLE):
        with contextlib.suppress(FileNotFoundError):  # the process that was counting has ended
            counter = _new_counter(Path(folder))


_join_parents_count()
if hasattr(os, "register_at_fork"):  # Windows cannot fork
    os.register_at_fork(after_in_child=_join_parents_count)
