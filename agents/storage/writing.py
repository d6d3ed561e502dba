"""Write files so that a crash or a full disk leaves the old ones whole."""

import contextlib
import os
import re
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path

from relay_env import InputError

_PARTIAL = re.compile(r"\..+\.[0-9a-f]{32}\.partial")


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
        raise _cannot_write(path, error.strerror or str(error)) from error


def check_writable(path: Path) -> None:
    """Refuse, before any work is done, a file whose folder cannot take it."""
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir():
        raise InputError(f"Cannot write {path}: {folder} is a file. Give another --out.")
    if not os.access(folder, os.W_OK):
        raise _cannot_write(path, f"{folder} is read-only")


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


def _cannot_write(path: Path, cause: str) -> StorageError:
    return StorageError(
        f"Cannot write {path}: {cause}. What was saved before is unchanged. "
        "Free some space, or choose a folder that you can write to."
    )
