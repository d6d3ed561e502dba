"""Finished cells on disk: cells/KEY.json, and runs/KEY/ for a trained agent."""

import contextlib
import dataclasses
import functools
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any, ClassVar

from relay_agents import load_recipe
from relay_agents.runs import MANIFEST, replace_runs
from relay_agents.storage import write_atomically
from relay_env import InputError, Scenario, __version__
from relay_env.channels import Fingerprint, channel_changes, fingerprint_of
from relay_lab.scoring import notes
from relay_lab.studies.cells import Answer, Cell
from relay_lab.studies.spec import Entry

FORMAT_VERSION = 1
_NO_NOTES = (
    "Stored by relay-env 0.1.0, with that version's recipes. It kept no notes on the figures, so "
    "the delay may not have settled. Delete the cell's file to compute it again."
)
_UNCHECKED = "Its custom channel could not be checked for changes since the cell was stored."
_OTHER_CHANNEL = (
    "The worker's custom channel differed from the one that this program has imported. Restart "
    "whichever is older than the channel's file."
)


class Store:
    def __init__(self, folder: Path) -> None:
        self._folder = folder.absolute()  # a user's code may change the current folder
        self._fingerprint = functools.cache(_fingerprint_here)

    def as_stored(self, entry: Entry) -> Entry:
        """The entry under its key in version 0.1.0, if that version stored it."""
        if entry.key != entry.first_release_key and not self._path(entry.key).exists():
            stored = self._read(entry.first_release_key)
            if stored and "notes" not in stored["result"]:
                return dataclasses.replace(entry, key=entry.first_release_key)
        return entry

    def load(self, key: str, cell: Cell) -> dict[str, Any] | None:
        """A cell's result, or None if it is missing, damaged or stale, and so has to be run."""
        stored = self._read(key)
        if stored is None or cell.is_stale(stored["result"]):
            return None
        result = dict(stored["result"])
        if "notes" not in result:
            result |= _missing_from_first_release(cell)
        if cell.scenario.channel is not None:
            then = stored.get("channel_fingerprint")
            now = then and self._fingerprint(cell.scenario)
            if not (then and now):
                result["notes"] = f"{result['notes']} {_UNCHECKED}".strip()
            elif channel_changes(then, now):
                return None
        return result

    def descriptions(self) -> list[dict[str, Any]]:
        """What `Cell.describe` gave for each stored cell that can be read."""
        found = []
        for path in self._folder.glob("cells/*.json"):
            with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
                found.append(dict(json.loads(path.read_bytes())["cell"]))
        return found

    def with_caveats(self, cell: Cell, answer: Answer) -> dict[str, Any]:
        """A new result, with a note if it was played on another version of a custom channel."""
        there = answer.channel_fingerprint
        here = there and self._fingerprint(cell.scenario)
        if there and here and channel_changes(there, here):
            return answer.result | {"notes": f"{answer.result['notes']} {_OTHER_CHANNEL}".strip()}
        return answer.result

    def save(self, key: str, cell: Cell, answer: Answer) -> None:
        """The result goes last: a cell that has one is whole."""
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

    def _path(self, key: str) -> Path:
        return self._folder / "cells" / f"{key}.json"

    def _read(self, key: str) -> dict[str, Any] | None:
        path = self._path(key)
        try:
            stored = json.loads(path.read_bytes())
            if stored["format_version"] <= FORMAT_VERSION:
                return stored if "sum_rate" in dict(stored["result"]) else None
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None
        raise InputError(f"{path} was stored by a newer relay-env. Upgrade, or use another --out.")


class MemoryStore(Store):
    """For a call with no folder. If it is interrupted, the next call finds its finished cells."""

    _results: ClassVar[dict[str, dict[str, Any]]] = {}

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


def _fingerprint_here(scenario: Scenario) -> Fingerprint | None:
    try:
        return fingerprint_of(scenario)
    except Exception:  # its module may be on a cluster's workers only
        return None


def _missing_from_first_release(cell: Cell) -> dict[str, Any]:
    track = load_recipe(cell.policy, cell.recipe).track if cell.recipe else "analytic"
    known = [
        n for n in notes.on_scenario(cell.scenario, [cell.policy]) if n not in cell.trace_notes
    ]
    return {"track": track, "notes": " ".join([*known, _NO_NOTES])}
