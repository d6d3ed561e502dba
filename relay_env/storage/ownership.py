"""Tell the files that this project wrote from a user's own, by their content.

Content travels with a file, where a list of what was written would not, and it also recognises
what version 0.1.0 wrote.
"""

import json
from collections.abc import Callable, Iterable
from pathlib import Path

from relay_env.checks import InputError
from relay_env.storage.writing import check_writable

SIGNATURE = "relay-env"  # in a page's title, and in a picture's metadata
FRAME_COLUMN = "relay_env_frame"  # the first column of a trace that we converted
_LARGEST = 2**28  # bytes; no result, page or picture of ours is larger
_GIF_COMMENT = b"!\xfe" + bytes([len(SIGNATURE)]) + SIGNATURE.encode()
_RESULT_KEYS = {"protocol", "scenario", "ceiling", "notes"}, {"suite", "quick", "results", "reused"}
_OPENING_COMMENTS = tuple(f"{sign} {SIGNATURE}: ".encode() for sign in ("<!--", "%"))  # of a table
_FIRST_RESOLUTION = b"pHYs" + 2 * (5118).to_bytes(4)  # its plots' 130 dots an inch, for a metre
_FIRST_GIF = b"GIF89a\x80\x02\x70\x01"  # 0.1.0 signed none, and drew 640 × 368 pixels


def is_ours(path: Path) -> bool:
    """Whether `path` is one of our results, pages or pictures. A table is judged by its header."""
    data = _content(path)
    if data.startswith(b"{"):
        return _is_result(data)
    marks = (f"<title>{SIGNATURE}: ", f"tEXtSoftware\0{SIGNATURE}", f"/Creator ({SIGNATURE})")
    return (
        data.startswith((_FIRST_GIF, *_OPENING_COMMENTS))
        or _GIF_COMMENT in data
        or any(mark.encode() in data for mark in marks)
    )


def is_our_trace(path: Path) -> bool:
    """Only its start is read, since a trace may be larger than anything else that we write."""
    mark = f"{FRAME_COLUMN},U1R,".encode()
    try:
        with path.open("rb") as file:
            return file.read(len(mark)) == mark
    except OSError:
        return False


def is_unsigned_plot(path: Path) -> bool:
    """Whether it is one of a PNG and PDF pair as 0.1.0 wrote them. Trust it only beside our CSV."""
    pair = [path.with_suffix(suffix) for suffix in (".png", ".pdf")]
    if _FIRST_RESOLUTION not in _content(pair[0]):
        return False
    return all(b"Matplotlib" in _content(file) and not is_ours(file) for file in pair)


def quoted_header(path: Path) -> list[str]:
    """A CSV file's columns if all are in quotes, as ours are, and otherwise none."""
    line = _content(path).partition(b"\n")[0].decode(errors="replace")
    return line[1:-1].split('","') if line.startswith('"') and line.endswith('"') else []


def check_replaceable(paths: Iterable[Path], ours: Callable[[Path], bool] = is_ours) -> None:
    """Refuse unless each file is new, empty or ours, in a folder that can be written."""
    for path in paths:
        taken = path.exists() and not (path.is_file() and (not path.stat().st_size or ours(path)))
        if taken:
            raise InputError(
                f"{path} exists, and relay-env did not write it. Move it, or give another --out."
            )
        check_writable(path)


def _content(path: Path) -> bytes:
    try:
        return path.read_bytes() if path.is_file() and path.stat().st_size <= _LARGEST else b""
    except OSError:
        return b""


def _is_result(data: bytes) -> bool:
    try:
        keys = json.loads(data).keys()
        return any(keys >= kind for kind in _RESULT_KEYS)
    except (ValueError, RecursionError):
        return False
