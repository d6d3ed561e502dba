"""A run folder or an SB3 zip as it was when a study began.

Its files travel with its cells. So a worker needs no shared disk, and a training that goes on
meanwhile cannot change which weights are scored.
"""

import contextlib
import dataclasses
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Self

from relay_agents.runs import MANIFEST, SB3_ZIP, TRACE, WEIGHTS, holds_run
from relay_env import InputError
from relay_env.inputs.files import read_bytes
from relay_env.inputs.users_code import short_digest
from relay_lab.extras import require

_LARGEST = 2**30  # bytes in a file


@dataclasses.dataclass(frozen=True, eq=False)
class Saved:
    """The files of a saved policy, or of its `VecNormalize` statistics.

    Attributes:
        folder: Where they were read.
        name: The file to open in that folder, or "" for the folder itself.
        files: The content of each file, by its path from the folder.
        identity: A digest of the contents.
    """

    folder: Path
    name: str
    files: Mapping[str, bytes] = dataclasses.field(repr=False)
    identity: str

    @classmethod
    def run(cls, folder: Path) -> Self:
        """A run's folder, or a pretrained agent's."""
        require("train", "A trained agent")
        from relay_agents.runs.manifest import read_manifest  # slow to import

        has_trace = read_manifest(folder)[1].scenario.trace is not None
        return cls._read(folder, "", [MANIFEST, WEIGHTS, *[TRACE] * has_trace])

    @classmethod
    def zip(cls, path: Path) -> Self:
        """An SB3 zip, with the files beside it that `compare` consults."""
        require("train", "An SB3 zip")
        from relay_agents.sb3 import statistics_beside, zoo_wrappers

        beside = [statistics_beside(path), zoo_wrappers(path)]
        # rl-zoo3's folder is recognised by the settings in it.
        beside += [file.with_name("config.yml") for file in beside if file]
        if path.name == SB3_ZIP and holds_run(path.parent):
            beside += [path.with_name(MANIFEST), path.with_name(TRACE)]
        found = [file.relative_to(path.parent) for file in beside if file and file.is_file()]
        return cls._read(path.parent, path.name, [path.name, *map(Path.as_posix, found)])

    @classmethod
    def file(cls, path: Path) -> Self:
        return cls._read(path.parent, path.name, [path.name])

    @classmethod
    def _read(cls, folder: Path, name: str, names: Iterable[str]) -> Self:
        files = {each: read_bytes(folder / each, "policy", _LARGEST) for each in names}
        identity = short_digest(" ".join(map(short_digest, files.values())).encode())
        return cls(folder.resolve(), name, files, identity)

    @contextlib.contextmanager
    def on_disk(self) -> Iterator["Unpacked"]:
        """Write the files to a temporary folder. Errors in the block name the original one."""
        with tempfile.TemporaryDirectory() as temporary:
            copy = Unpacked(Path(temporary, self.folder.name), self)
            for name, data in self.files.items():
                (copy.folder / name).parent.mkdir(parents=True, exist_ok=True)
                (copy.folder / name).write_bytes(data)
            try:
                yield copy
            except InputError as error:
                raise InputError(copy.with_own_paths(str(error))) from error


@dataclasses.dataclass(frozen=True)
class Unpacked:
    """A temporary copy of `saved`, in `folder`."""

    folder: Path
    saved: Saved

    @property
    def path(self) -> Path:
        """What to give to `compare`."""
        return self.folder / self.saved.name

    def with_own_paths(self, text: str) -> str:
        """A message about this copy, as it would read for the user's own files."""
        return text.replace(os.fspath(self.folder), os.fspath(self.saved.folder))
