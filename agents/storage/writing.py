"""Write files so that a crash or a full disk leaves the old ones whole."""

import contextlib
import errno
import os
import re
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path

from relay_env import InputError

_PARTIAL = re.compile(r"\..+\.[0-9a-f]{32}\.partial")
_FREE_SPACE = "Free some space, or choose a folder on another disk."
_OTHER_FOLDER = "Choose a folder that you can write to."
_CLOSE_IT = (
    "If a program such as a spreadsheet has it open, close it there. If it is read-only, allow "
    "writing. Then run the same again."
)


class StorageError(InputError, OSError):
    """A file that cannot be written."""


@contextlib.contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn a failure of the disk into an error that names the file and the remedy."""
    try:
        yield
    except StorageError:
        raise
    except OSError as error:
        remedy = _FREE_SPACE if error.errno in (errno.ENOSPC, errno.EDQUOT) else _OTHER_FOLDER
        if isinstance(error, PermissionError) and _is_file_in_writable_folder(path):
            remedy = _CLOSE_IT
        raise _cannot_write(path, error.strerror or str(error), remedy) from error


def check_writable(path: Path) -> None:
    """Refuse, before any work is done, a file that is held open or that its folder cannot take."""
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir():
        raise InputError(f"Cannot write {path}: {folder} is a file. Give another --out.")
    if not os.access(folder, os.W_OK):
        raise _cannot_write(path, f"{folder} is read-only", _OTHER_FOLDER)
    _check_not_held(path)


@contextlib.contextmanager
def staged(files: Mapping[Path, bytes | str]) -> Iterator[None]:
    """Write the files under temporary names, run the block, and then rename them in order.

    If the writing or the block fails, the existing files are left unchanged.
    """
    partials = {path: path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial") for path in files}
    try:
        for path, data in files.items():
            with writing_to(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                with partials[path].open("wb") as file:
                    file.write(data.encode() if isinstance(data, str) else data)
                    file.flush()
                    os.fsync(file.fileno())
        for path in files:
            _check_not_held(path)
        yield
        for path, partial in partials.items():
            with writing_to(path):
                partial.replace(path)
    finally:
        for partial in partials.values():
            with contextlib.suppress(OSError):
                partial.unlink()


def write_together(files: Mapping[Path, bytes | str]) -> None:
    """Write several files. None changes unless the disk has room for all."""
    with staged(files):
        pass


def write_atomically(path: Path, data: bytes | str) -> None:
    """Write one file, so that a reader sees either the old content or all of the new."""
    write_together({path: data})


def remove_partials(folder: Path) -> None:
    """Delete the temporary files of a killed writer. Nobody else may be writing to the folder."""
    for path in folder.glob(".*.partial"):
        if _PARTIAL.fullmatch(path.name):
            path.unlink(missing_ok=True)


def _check_not_held(path: Path) -> None:
    """On Windows, a file that a spreadsheet has open can be neither written nor replaced."""
    if _is_file_in_writable_folder(path) and os.access(path, os.W_OK):
        with writing_to(path):
            path.open("r+b").close()


def _is_file_in_writable_folder(path: Path) -> bool:
    return os.access(path.parent, os.W_OK | os.X_OK) and path.is_file()


def _cannot_write(path: Path, cause: str, remedy: str) -> StorageError:
    return StorageError(f"Cannot write {path}: {cause}. What was saved before is kept. {remedy}")
