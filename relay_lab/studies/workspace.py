"""Find the user's modules beside a study, and see which data files their code reads.

A policy often loads its weights from a file, so a score must not outlive a change to that file.
"""

import contextlib
import functools
import hashlib
import os
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from types import FrameType
from typing import Any

from relay_env.inputs.users_code import SCRIPT_NAMES, forget_edited_imports, is_users

_NOT_DATA = (".py", ".pyc", ".so", ".nbi", ".nbc")  # The last two are Numba's cache.
_SYSTEM_FOLDERS = ("/proc/", "/sys/", "/dev/")
_LARGE = 2**20  # bytes; a larger file is read again only if its size or time has changed

Digests = dict[str, str]  # The digest of each file, by its path.


class _Reads(threading.local):
    is_digesting = False  # True while this thread opens a file only to digest it.


_thread = _Reads()
_open_workspaces: list[Path | None] = []
_read_on_import: dict[str, Digests] = {}  # by the file of the module that was being imported
_watchers: list[tuple[Digests, float]] = []  # each with the time from which files are its own


@contextlib.contextmanager
def workspace(folder: Path | None) -> Iterator[frozenset[str]]:
    """Let the block import modules from `folder`, and record the files that imports read.

    The folder is searched last, so that it hides no library. What the block imports from it is
    forgotten afterwards, since the next study may have another module of the same name.

    Yields:
        The names of the modules that were loaded before.
    """
    _listen()
    added = [str(folder)] if folder and str(folder) not in sys.path else []
    sys.path.extend(added)
    forget_edited_imports()
    before = frozenset(sys.modules)
    _open_workspaces.append(folder)
    try:
        yield before
    finally:
        _open_workspaces.pop()
        sys.path[:] = [entry for entry in sys.path if entry not in added]
        new = sys.modules.keys() - before
        packages = {name for name in new if folder and _lies_in(folder, name)}
        for name in new:
            if name.partition(".")[0] in packages:
                _read_on_import.pop(getattr(sys.modules.pop(name), "__file__", ""), None)


def module_file_in(folder: Path, name: str) -> Path | None:
    """The file that importing the top-level module `name` from `folder` would run, if any."""
    files = folder / name / "__init__.py", folder / f"{name}.py"
    return next((file for file in files if file.is_file()), None)


def _lies_in(folder: Path, name: str) -> bool:
    """Whether the loaded module `name` is the user's file or folder of that name in `folder`."""
    variables = getattr(sys.modules[name], "__dict__", {})
    if "." in name:
        return False
    if not isinstance(file := variables.get("__file__"), str):  # It may be a plain folder.
        return "__path__" in variables and (folder / name).is_dir()
    own = module_file_in(folder, name)
    return own is not None and own.resolve() == Path(file).resolve() and is_users(variables)


@contextlib.contextmanager
def watching_reads(found: Digests, may_write: bool) -> Iterator[None]:
    """Add to `found` each data file that the user's code opens in the block, through Python.

    Args:
        found: The digests so far. A file keeps its first one.
        may_write: Whether to leave out files that are newer than the block, as a trainer's own
            checkpoints are.
    """
    _listen()
    _watchers.append((found, time.time() if may_write else float("inf")))
    try:
        yield
    finally:
        _watchers.pop()


def read_on_import(module_file: str) -> Digests:
    """The data files that this module of the user's read when it was last imported here."""
    return _read_on_import.get(module_file, {})


def digest_of_data(file: str) -> str | None:
    """The digest of a file of any size, or None if it cannot be read."""
    _thread.is_digesting = True
    try:
        status = Path(file).stat()
        digest = _digest if status.st_size > _LARGE else _digest.__wrapped__
        return digest(file, status.st_size, status.st_ctime_ns, status.st_mtime_ns)
    except OSError:
        return None
    finally:
        _thread.is_digesting = False


@functools.cache
def _digest(file: str, *version: int) -> str:
    with Path(file).open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()[:20]


@functools.cache
def _listen() -> None:
    """Have Python report each `open`. Such a hook cannot be removed, so it is added only once."""
    sys.addaudithook(_on_event)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or not (_open_workspaces or _watchers) or _thread.is_digesting:
        return
    path, _, flags = arguments
    if isinstance(path, int) or flags & (os.O_WRONLY | os.O_TRUNC):
        return
    with contextlib.suppress(OSError, ValueError):  # The `open` itself will report a bad path.
        _record(str(Path(os.fsdecode(path)).absolute()), sys._getframe(1))


def _record(file: str, opener: FrameType) -> None:
    if file.endswith(_NOT_DATA) or file.startswith(_SYSTEM_FOLDERS) or "__pycache__" in file:
        return
    if not (is_users({"__file__": file}) and Path(file).is_file()):
        return
    frames = list(_users_frames(opener))
    if not (frames and (digest := digest_of_data(file))):
        return
    importing = [frame.f_globals for frame in frames if frame.f_code.co_name == "<module>"]
    if importing and importing[0].get("__name__") not in SCRIPT_NAMES:
        _read_on_import.setdefault(importing[0]["__file__"], {})[file] = digest
        return
    for found, start in _watchers:
        if Path(file).stat().st_mtime < start:
            found.setdefault(file, digest)


def _users_frames(frame: FrameType | None) -> Iterator[FrameType]:
    """The user's frames from this one outwards, as far as the study that called them."""
    while frame and not str(frame.f_globals.get("__name__")).startswith(f"{__package__}."):
        if is_users(frame.f_globals):
            yield frame
        frame = frame.f_back
