"""Limits on a trace's size, which keep a mistaken or damaged file from filling the memory.

Packed files are measured by unpacking one block at a time, before any library opens them.
"""

import contextlib
import copy
import struct
import zipfile
import zlib
from collections.abc import Iterable, Iterator

from relay_env.checks import InputError

__all__ = ["MAX_TRACE_BYTES", "check_cells"]

MAX_TRACE_BYTES = 2**29  # of a file, and of what a .npz or .mat file unpacks to
MAX_WORKBOOK_BYTES = 2**28  # unpacked: a full sheet of a million rows by six columns
MAX_TRACE_CELLS = 2**27
_BLOCK = 2**20
# In a .mat file: the bytes of its header, those of an element's tag, and the type code of a
# compressed element.
_MAT_HEADER, _MAT_TAG, _MAT_PACKED = 128, 8, 15


def check_cells(count: int, source: object) -> None:
    if count > MAX_TRACE_CELLS:
        raise InputError(f"{source} is over the limit of {MAX_TRACE_CELLS:,} cells.")


@contextlib.contextmanager
def reading(source: str, kind: str) -> Iterator[None]:
    """Turn any error in the block into an InputError. Libraries raise all sorts for bad files."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{source} cannot be read as {kind} ({error!r:.200}). Save it again, or as CSV."
        ) from error


def check_zip(archive: zipfile.ZipFile, source: str, limit: int) -> None:
    """Refuse an archive whose stated or true size, unpacked, is over `limit` bytes."""
    members = archive.infolist()
    _check_sizes((member.file_size for member in members), source, limit)
    if {member.compress_type for member in members} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise InputError(f"{source} is packed in an unusual way. Save it again, or as CSV.")
    _check_sizes(_zip_blocks(archive, limit), source, limit)  # the stated sizes may be false


def check_mat(data: bytes, source: str) -> None:
    """Refuse a MATLAB file that unpacks to more than a trace may have."""
    _check_sizes(_mat_blocks(data), source, MAX_TRACE_BYTES)


def _check_sizes(sizes: Iterable[int], source: str, limit: int) -> None:
    total = 0
    for size in sizes:
        total += size
        if total > limit:
            raise InputError(
                f"{source} unpacks past the limit of {limit // 2**20} MiB. Save only the "
                "measurements, or a part of them."
            )


def _zip_blocks(archive: zipfile.ZipFile, limit: int) -> Iterator[int]:
    """The size of each block that the archive really unpacks to."""
    for member in map(copy.copy, archive.infolist()):
        # zipfile stops reading at the stated size, which would hide a larger true one.
        member.file_size = 2 * limit
        with archive.open(member) as file:
            while block := file.read(_BLOCK):
                yield len(block)


def _mat_blocks(data: bytes) -> Iterator[int]:
    """The size of each block that a MATLAB file's elements unpack to."""
    order = "<" if data[_MAT_HEADER - 2 : _MAT_HEADER] == b"IM" else ">"
    end = _MAT_HEADER
    while end + _MAT_TAG <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, end)
        start, end = end + _MAT_TAG, end + _MAT_TAG + size
        if kind != _MAT_PACKED:
            yield size
            continue
        inflater = zlib.decompressobj()
        for offset in range(start, min(end, len(data)), _BLOCK):
            packed = data[offset : min(offset + _BLOCK, end)]
            while packed and not inflater.eof:
                yield len(inflater.decompress(packed, _BLOCK))
                packed = inflater.unconsumed_tail
