"""Read text and TOML files as people save them."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from relay_env.checks import PLAIN_SIGNS, InputError

__all__ = ["read_bytes", "read_toml"]

MAX_TOML_BYTES = 2**20
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # first, since it starts with the UTF-16 mark
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_STRING_OR_COMMENT = re.compile(r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*'|[“„][^”“\n]*[”“]|#.*)""")
_KEYWORD = re.compile(r"\b(true|false|inf|nan)\b", re.I)


def read_bytes(path: Path, kind: str, limit: int) -> bytes:
    """A file of at most `limit` bytes. `kind`, such as "scenario", names it in errors."""
    try:
        if (size := path.stat().st_size) <= limit:
            with path.open("rb") as file:
                data = file.read(size + 1)  # read(limit) would allocate `limit` bytes
                if len(data) > size:  # a pipe has no size
                    data += file.read(limit - size)
            if len(data) <= limit:
                return data
    except OSError as error:
        raise InputError(f"Cannot read the {kind} file {path}: {error.strerror}.") from error
    raise InputError(f"The {kind} file {path} is over the limit of {limit // 2**20} MiB.")


def decode_text(data: bytes, path: Path) -> str:
    """The text of a file, with plain newlines."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or an archive. Save it as plain text.")
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), "")
    if not encoding and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path} is damaged: {error}. Save it again as UTF-8.") from error
        # Numbers and keys are ASCII in every legacy code page, so the choice cannot change them.
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_toml(path: Path, kind: str) -> dict[str, Any]:
    """A TOML file's table. Curly quotes, typographic dashes and "True" or "Inf" are accepted."""
    text = decode_text(read_bytes(path, kind, MAX_TOML_BYTES), path)
    if not text.strip():
        raise InputError(f"The {kind} file {path} is empty.")
    pieces = _STRING_OR_COMMENT.split(text)
    pieces[::2] = [
        _KEYWORD.sub(lambda word: word[0].lower(), piece.translate(PLAIN_SIGNS))
        for piece in pieces[::2]
    ]
    pieces[1::2] = [f'"{piece[1:-1]}"' if piece[0] in "“„" else piece for piece in pieces[1::2]]
    try:
        return tomllib.loads("".join(pieces))
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.rstrip().split("\n")[-1] if not place else text.split("\n")[int(place[1]) - 1]
        raise InputError(
            f"{path} is not valid TOML: {error}. The line reads: {line.strip()[:200]}\n"
            "Write key = value, with decimal points, text in quotes and / in paths, in UTF-8."
        ) from error
