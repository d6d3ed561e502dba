"""Tell the files that this project wrote from a user's own, by their content.

The content still identifies a file after it is moved or copied, which a list of written files would
not. A file that is not clearly ours is treated as the user's.
"""

import json
from collections.abc import Callable, Iterable
from pathlib import Path

from relay_agents.storage.writing import check_writable
from relay_env import InputError

SIGNATURE = "relay-env"  # in a page's title, and in a picture's metadata
_LARGEST = 2**28  # bytes; no result, page or picture of ours is larger
_SIGNED = SIGNATURE.encode()
# How each kind of file starts, and the signature that it then holds. The start matters, since a
# user's paper or page may embed one of our files, signature and all.
_SIGNATURES = {
    b"\x89PNG": b"%btEXtSoftware\0%b" % (len(b"Software\0" + _SIGNED).to_bytes(4), _SIGNED),
    b"%PDF-1.4\n%\xac\xdc \xab\xba": b"/Creator (%b)" % _SIGNED,  # as Matplotlib starts one
    b"GIF89a": b"!\xfe%c%b" % (len(_SIGNED), _SIGNED),
    b"<!doctype html>": b"style-src 'unsafe-inline'\">\n<title>%b: " % _SIGNED,
}
_TABLE_KINDS = "bench", "study", "comparison"
_TABLE_STARTS = {".md": "<!-- {}: {} -->", ".tex": "% {}: {}. "}
# The JSON keys that every release writes for a solution, a comparison and a benchmark.
_RESULT_KEYS = (
    {"protocol", "scenario", "ceiling", "notes", "lambdas", "paper_optimum", "played_ci95"},
    {"protocol", "scenario", "ceiling", "notes", "replicas", "warm_up", "seed_spread"},
    {"suite", "quick", "seeds", "results", "failures", "notes", "computed", "reused"},
)


def is_ours(path: Path) -> bool:
    """Whether `path` is one of our results, pages or pictures. For a CSV, see `quoted_header`."""
    data = content_of(path)
    if data.startswith(b"{"):
        return _is_result(data)
    if any(is_our_table(path, kind) for kind in _TABLE_KINDS):
        return True
    return any(data.startswith(start) and mark in data for start, mark in _SIGNATURES.items())


def table_signature(name: str, kind: str) -> str:
    """How the Markdown or LaTeX file `name` starts, if it is of a bench, study or comparison."""
    return _TABLE_STARTS[Path(name).suffix].format(SIGNATURE, kind)


def is_our_table(path: Path, kind: str) -> bool:
    """Whether `path` is a Markdown or LaTeX file that we wrote for this `kind` of result."""
    if path.suffix not in _TABLE_STARTS:
        return False
    return content_of(path).startswith(table_signature(path.name, kind).encode())


def quoted_header(path: Path) -> list[str]:
    """A CSV file's column names if they are in quotes, as we write them, or else an empty list."""
    line = content_of(path).partition(b"\n")[0].decode(errors="replace")
    return line[1:-1].split('","') if line.startswith('"') and line.endswith('"') else []


def check_replaceable(paths: Iterable[Path], ours: Callable[[Path], bool] = is_ours) -> None:
    """Refuse unless each file is new, empty or ours, in a folder that can be written."""
    for path in paths:
        check_writable(path)
        taken = path.exists() and not (path.is_file() and (not path.stat().st_size or ours(path)))
        if taken:
            raise InputError(
                f"{path} exists, and relay-env did not write it, or cannot tell that it did. Move "
                "it, or give another --out."
            )


def content_of(path: Path) -> bytes:
    """A file's bytes. Empty if the file cannot be read, or is too large to be one of ours."""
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
