"""Finished cells on disk: cells/KEY.json, and runs/KEY/ for a trained agent."""

import contextlib
import dataclasses
import functools
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any, ClassVar

from relay_agents.runs import MANIFEST, replace_runs
from relay_agents.storage import write_atomically
from relay_env import InputError, Scenario, __version__
from relay_env.channels import Fingerprint, channel_changes, fingerprint_of
from relay_lab.studies import migrations
from relay_lab.studies.cells import Answer, Cell, Result, with_notes
from relay_lab.studies.failures import failure_of
from relay_lab.studies.spec import Entry

FORMAT_VERSION = 1
_UNCHECKED = "Its custom channel could not be checked for changes since the cell was stored."
_OTHER_CHANNEL = (
    "The worker's custom channel differed from the one that this program has imported. Restart "
    "whichever is older than the channel's file."
)


class Store:
    """The finished cells in one output folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder.absolute()  # A user's code may change the current folder.
        self._fingerprint = functools.cache(_fingerprint_here)

    def as_stored(self, entry: Entry) -> Entry:
        """The entry, with the first release's key if only that release has stored the cell."""
        if entry.key != entry.first_release_key and not self._path(entry.key).exists():
            stored = self._read(entry.first_release_key)
            if stored and migrations.is_from_first_release(stored["result"]):
                return dataclasses.replace(entry, key=entry.first_release_key)
        return entry

    def load(self, key: str, cell: Cell) -> Result | None:
        """A cell's result, or None if it is missing, damaged or stale, and so has to be run."""
        stored = self._read(key)
        if stored is None or cell.is_stale(stored["result"]):
            return None
        result = migrations.with_track_and_notes(dict(stored["result"]), cell)
        if cell.scenario.channel is None:
            return result
        has_changed = self._channel_differs(cell, stored.get("channel_fingerprint"))
        if has_changed is None:
            error = self._fingerprint(cell.scenario)[1]
            return with_notes(result, f"{_UNCHECKED} {error}")
        return None if has_changed else result

    def descriptions(self) -> list[dict[str, Any]]:
        """What `Cell.describe` gave for each stored cell that can be read."""
        found = []
        for path in self._folder.glob("cells/*.json"):
            with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
                found.append(dict(json.loads(path.read_bytes())["cell"]))
        return found

    def with_caveats(self, cell: Cell, answer: Answer) -> Result:
        """A new result, with a note if it was played on another version of a custom channel."""
        differs = self._channel_differs(cell, answer.channel_fingerprint)
        return with_notes(answer.result, _OTHER_CHANNEL) if differs else answer.result

    def save(self, key: str, cell: Cell, answer: Answer) -> None:
        """Store a finished cell. Its result is written last, so a cell with a result is whole."""
        if answer.run_files:
            manifest_first = {MANIFEST: answer.run_files[MANIFEST]} | answer.run_files
            replace_runs({self._folder / "runs" / key: manifest_first})
        stored = {
            "format_version": FORMAT_VERSION,
            "relay_env": __version__,
            "cell": cell.describe(),
            "channel_fingerprint": answer.channel_fingerprint,
            "result": answer.result,
        }
        write_atomically(self._path(key), json.dumps(stored, indent=2) + "\n")

    def _channel_differs(self, cell: Cell, played: Fingerprint | None) -> bool | None:
        """Whether the custom channel here differs from the one played, or None if unknown."""
        here = played and self._fingerprint(cell.scenario)[0]
        return bool(channel_changes(played, here)) if played and here else None

    def _path(self, key: str) -> Path:
        return self._folder / "cells" / f"{key}.json"

    def _read(self, key: str) -> dict[str, Any] | None:
        """The content of a cell's file, or None if the file is missing or damaged."""
        path = self._path(key)
        try:
            stored = json.loads(path.read_bytes())
            if stored["format_version"] <= FORMAT_VERSION:
                return stored if "objective" in dict(stored["result"]) else None
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None
        raise InputError(f"{path} was stored by a newer relay-env. Upgrade, or use another --out.")


class MemoryStore(Store):
    """The store of a call with no output folder.

    All instances share their results, so a call that was interrupted can be made again and go on.
    """

    _results: ClassVar[dict[str, Result]] = {}

    def __init__(self) -> None:
        super().__init__(Path())

    def descriptions(self) -> list[dict[str, Any]]:
        return []

    def save(self, key: str, cell: Cell, answer: Answer) -> None:
        self._results[key] = answer.result

    def forget(self, keys: Iterable[str]) -> None:
        for key in keys:
            self._results.pop(key, None)

    def _read(self, key: str) -> dict[str, Any] | None:
        return {"result": self._results[key]} if key in self._results else None


def _fingerprint_here(scenario: Scenario) -> tuple[Fingerprint | None, str]:
    """The custom channel's fingerprint, or None and the error that it raised in this process."""
    try:
        return fingerprint_of(scenario), ""
    except Exception as error:  # The channel's module may work only on a cluster's workers.
        return None, f"Here it fails: {failure_of(error)}"
