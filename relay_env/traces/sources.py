"""Open any source as a table. A file's format is recognised by its content, not by its name."""

import io
import os
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path

from relay_env.checks import InputError, refuse
from relay_env.inputs.files import decode_text, read_bytes
from relay_env.traces.array_files import mat_table, npy_array, npz_table
from relay_env.traces.column_table import table_of
from relay_env.traces.limits import MAX_TRACE_BYTES, MAX_WORKBOOK_BYTES, check_zip, reading
from relay_env.traces.table import Table
from relay_env.traces.text_file import checked_delimiter, text_table
from relay_env.traces.workbook import workbook_table

__all__ = ["open_table", "path_of"]

_PICKLE = "a pickle, which can run code and is never loaded. Save it as CSV or .npz"
# Formats that are not read, by the bytes that they start with, and what to tell the user.
_REFUSED_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password. Save it as .xlsx or CSV",
    b"\x89HDF": "an HDF5 file. Read it with h5py, and pass the array",
    b"PAR1\x15": "a Parquet file. Read it with pandas, and pass the DataFrame",
    b"SQLite format 3": "an SQLite database. Export its table as CSV",
    b"%PDF-": "a PDF document. Save its table as CSV",
    b"{\\rtf": "rich text (.rtf). Save it as plain text",
    b"\x1f\x8b": "packed with gzip. Unpack it first",
    b"BZh9": "packed with bzip2. Unpack it first",
    b"\xfd7zXZ": "packed with xz. Unpack it first",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard. Unpack it first",
    b"7z\xbc\xaf": "packed with 7-Zip. Unpack it first",
    b"Rar!\x1a": "packed with RAR. Unpack it first",
    **dict.fromkeys([bytes([0x80, protocol]) for protocol in range(2, 6)], _PICKLE),
}
# The same for formats that are zip archives, by a file that they contain.
_REFUSED_ZIPS = {
    "content.xml": "an OpenDocument file, such as an .ods workbook. Save it as .xlsx or CSV",
    "xl/workbook.bin": "an .xlsb workbook. Save it as .xlsx or CSV",
    "Index/Document.iwa": "a Numbers document. Export it as .xlsx or CSV",
    "word/document.xml": "a Word document. Save its table as CSV",
}
_MARKUP = re.compile(r"\s*<(\?xml|!doctype|html|table)\b", re.I)


def path_of(source: object) -> Path | None:
    """The source as a path, or None if it is an object in memory."""
    return Path(source).expanduser() if isinstance(source, str | os.PathLike) else None


def read_file(path: Path) -> bytes:
    return read_bytes(path, "trace", MAX_TRACE_BYTES)


def open_table(
    source: object,
    name: str,
    wanted: Sequence[str] = (),
    *,
    part: str | None = None,
    delimiter: str | None = None,
    data: bytes | None = None,
) -> Table:
    """Open a file, or wrap an object in memory.

    Args:
        source: A file's path, an array, or labelled columns.
        name: What messages call the source if it is not a file.
        wanted: Labels that the header must have. If there are none, link names are looked for.
        part: The sheet or the variable to read, if the user chose one.
        delimiter: What separates the cells of a text file, if the user said.
        data: The file's content, if the caller has already read it.
    """
    if path := path_of(source):
        data = read_file(path) if data is None else data
        table = _binary_table(data, path, part, wanted)
        if table is None:
            _check_no_part(part, path)
            mark = None if delimiter is None else checked_delimiter(delimiter)
            return text_table(_plain_text(data, path), str(path), wanted, mark)
    else:
        _check_no_part(part, name)
        table = table_of(source, name)
    if delimiter is not None:
        raise refuse("delimiter", delimiter, f"{table.source} is not a text file. Leave it out.")
    return table


def _binary_table(data: bytes, path: Path, part: str | None, wanted: Sequence[str]) -> Table | None:
    """Pass a file's content to the reader for its format. None if it can only be text."""
    for mark, kind in _REFUSED_FORMATS.items():
        if data.startswith(mark):
            raise InputError(f"{path} is {kind}.")
    if data.startswith(b"PK\x03\x04"):
        return _archive_table(data, str(path), part, wanted)
    if _is_mat(data, path):
        return mat_table(data, str(path), part)
    if data.startswith(b"\x93NUMPY"):
        _check_no_part(part, path)
        return table_of(npy_array(data, str(path)), str(path))
    return None


def _plain_text(data: bytes, path: Path) -> str:
    text = decode_text(data, path)
    if _MARKUP.match(text):
        raise InputError(
            f"{path} is XML or HTML, as some .xls and all .fods workbooks are. Open it in a "
            "spreadsheet, and save it as .xlsx or CSV."
        )
    return text


def _archive_table(data: bytes, source: str, part: str | None, wanted: Sequence[str]) -> Table:
    with reading(source, "a workbook or an .npz file"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        names = archive.namelist()
        if all(name.endswith(".npy") for name in names):
            return npz_table(archive, source, part)
        for name, kind in _REFUSED_ZIPS.items():
            if name in names:
                raise InputError(f"{source} is {kind}.")
        if not any(name.startswith("xl/") and name.endswith("workbook.xml") for name in names):
            raise InputError(
                f"{source} is an archive, but not an .xlsx workbook or an .npz file. Unpack it, "
                "or save it as CSV."
            )
        check_zip(archive, source, MAX_WORKBOOK_BYTES)
    return workbook_table(data, source, part, wanted)


def _is_mat(data: bytes, path: Path) -> bool:
    """Whether it is a MATLAB file. Format 4 has no signature, so its suffix is checked too."""
    if data[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI") and data[:4].isalpha():
        return True
    return path.suffix.lower() == ".mat" and b"\0\0" in data[:4]


def _check_no_part(part: str | None, source: object) -> None:
    if part is not None:
        raise refuse("sheet", part, f"{source} has no sheets or variables. Leave it out.")
