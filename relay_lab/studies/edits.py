"""Whether a study's stored cell was earned by a policy's or a trainer's code as it is now.

The benchmark reruns a trainer after any edit of the user's files. A study has many policies, so it
looks closer: after an edit, a cell is kept if both its code in memory and all the text that this
code can reach are as they were. Files in the study's folder are recorded relative to it, so that
the folder can be moved or copied.
"""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from relay_env.inputs.users_code import digest_of, have_changed, short_digest
from relay_lab.studies.own_code import OwnCode
from relay_lab.studies.reach import reached_digest
from relay_lab.studies.workspace import Digests, digest_of_data, read_on_import, watching_reads

Record = Mapping[str, Any]
# The data files that each `OwnCode.call` has read in this process. They are kept from cell to
# cell, since code may load its weights only once.
_read: dict[str, Digests] = {}


@contextlib.contextmanager
def watching(code: OwnCode) -> Iterator[None]:
    """Note the data files that the code reads in this block, for `record_of`."""
    with watching_reads(_read.setdefault(code.call, {}), may_write=code.role == "trainer"):
        yield


def record_of(code: OwnCode, folder: Path) -> Record:
    """What ran in this process, to be stored with its result. `folder` is the study's."""
    record, data = code.record_of_run(), dict(_read[code.call])
    for file in record["sources"]:
        data |= read_on_import(file)
    return record | {
        "sources": _relative(record["sources"], folder),
        "data": _relative(data, folder),
        "reached": _reached(code, record["sources"]),
    }


def files_have_changed(code: OwnCode, record: Record, folder: Path) -> bool:
    """Whether a data file, or source text that the code can reach, differs from the record's."""
    data = ((str(folder / file), digest) for file, digest in record["data"].items())
    if any(digest_of_data(file) not in (None, digest) for file, digest in data):
        return True
    sources = _sources_here(code, record, folder)
    if not have_changed(sources):
        return False
    now = _reached(code, {file: digest_of(file) for file in sources})
    return now is None or now != record["reached"]


def memory_has_changed(code: OwnCode, record: Record, folder: Path) -> bool:
    """Whether the code in memory differs. After any edit, its files no longer vouch for it."""
    is_edited = have_changed(_sources_here(code, record, folder))
    return code.differs_in_memory({**record, "is_from_files": False} if is_edited else record)


def _relative(digests: Digests, folder: Path) -> Digests:
    def name(path: Path) -> str:
        return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()

    return {name(Path(file).absolute()): digest for file, digest in digests.items()}


def _sources_here(code: OwnCode, record: Record, folder: Path) -> Digests:
    """The record's digests, each under the file that stands for its module in this process.

    A cluster's worker, or an earlier run, may have imported the module from another folder.
    """
    loaded = [Path(file).absolute() for file in code.version.sources]

    def here(path: Path) -> Path:
        ending = path.parts[-2:] if path.stem == "__init__" else path.parts[-1:]
        alike = [each for each in loaded if each.parts[-len(ending) :] == ending]
        return path if path in alike or not alike else alike[0]

    return {str(here(folder / file)): digest for file, digest in record["sources"].items()}


def _reached(code: OwnCode, sources: Mapping[str, str | None]) -> str | None:
    """The digest of what the code can reach, or None unless the files have these digests."""
    try:
        texts = tuple(Path(file).read_bytes() for file in sources)
    except OSError:
        return None
    if list(map(short_digest, texts)) != list(sources.values()):
        return None
    return reached_digest(
        tuple(zip(sources, texts, strict=True)), code.pickled or code.name.encode()
    )
