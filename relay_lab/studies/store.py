"""Finished cells on disk: cells/KEY.json, and runs/KEY/ for a trained agent."""

import json
import shutil
from pathlib import Path
from typing import Any

from relay_env import InputError, __version__
from relay_env.files import write_atomically
from relay_lab.studies.cells import Answer, Cell

FORMAT_VERSION = 1


class Store:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def load(self, key: str) -> dict[str, Any] | None:
        """A cell's result, or None if it is missing or damaged, and so has to be run."""
        path = self._folder / "cells" / f"{key}.json"
        try:
            stored = json.loads(path.read_bytes())
            if stored["format_version"] <= FORMAT_VERSION:
                return dict(stored["result"]) if "sum_rate" in stored["result"] else None
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None
        raise InputError(f"{path} was stored by a newer relay-env. Upgrade, or use another --out.")

    def save(self, key: str, cell: Cell, answer: Answer) -> None:
        """The result goes last: a cell that has one is whole."""
        run = self._folder / "runs" / key
        shutil.rmtree(run, ignore_errors=True)
        for name, data in answer.run_files.items():
            write_atomically(run / name, data)
        stored = {
            "format_version": FORMAT_VERSION,
            "relay_env": __version__,
            "cell": cell.describe(),
            "result": answer.result,
        }
        write_atomically(
            self._folder / "cells" / f"{key}.json", json.dumps(stored, indent=2) + "\n"
        )
