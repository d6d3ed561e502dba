"""Which files of a folder are a run's, and how they are locked and replaced."""

import contextlib
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from relay_agents.runs.migrations import log_suffix
from relay_agents.storage import check_replaceable, is_our_table, is_ours, writing_to
from relay_agents.storage.writing import check_writable, remove_partials, staged
from relay_env import InputError

MANIFEST, TRACE, CURVE = "manifest.json", "trace.npy", "progress.csv"
WEIGHTS, CHECKPOINT = "weights.safetensors", "checkpoint.safetensors"
SB3_ZIP, TENSORBOARD = "model.zip", "tensorboard"
RESULTS, REPORT = "results.json", "report.html"
MARKDOWN, LATEX = "results.md", "results.tex"
SEED_FOLDER = re.compile(r"seed-(\d+)")
_LOCK = ".lock"


def holds_run(folder: Path) -> bool:
    """Whether this folder is one of our runs.

    Other programs write a manifest.json too, so ours is known by its keys. If the manifest cannot
    be read, a checkpoint beside it marks a damaged run.
    """
    keys = _json_values(folder / MANIFEST).keys()
    whole = {"format_version", "algo", "recipe"} <= keys
    return whole or (not keys and all((folder / name).is_file() for name in (MANIFEST, CHECKPOINT)))


def files_for(algo: object, has_trace: bool) -> list[str]:
    """The files that a run writes beside its manifest.

    They are deleted in this order. The weights go first, so that a half-deleted run is untrained.
    """
    names = [WEIGHTS, CHECKPOINT, CURVE]
    if algo != "afterstate":
        names.append(SB3_ZIP)
    if has_trace:
        names.append(TRACE)
    return names


def check_free(folder: Path, names: Iterable[str], new: Mapping[str, bytes], replace: bool) -> None:
    """Refuse to start a run in `folder` if that could harm what is already there.

    Args:
        folder: Where the run would go.
        names: All the files that the run will write.
        new: The contents of the files that it starts with, by name.
        replace: Whether an earlier run may be overwritten.
    """
    if holds_run(folder):
        if not replace:
            raise InputError(
                f"{folder} already holds a run. Pass --resume or --overwrite, or another --out."
            )
        owned = _own_files(folder)
        check_replaceable([folder / name for name in names], owned.__contains__)
    elif folder.is_file() or any(not _is_harmless(path, new) for path in folder.glob("*")):
        raise InputError(f"{folder} exists and is not a run. Give a new or empty folder as --out.")
    check_writable(folder / MANIFEST)


def replace_runs(runs: Mapping[Path, Mapping[str, bytes]]) -> None:
    """Start each folder afresh with its files. Old runs go only once all new ones are on disk."""
    files = {folder / name: data for folder, own in runs.items() for name, data in own.items()}
    with staged(files):
        for folder in runs:
            remove_results(folder)
        for folder in filter(holds_run, runs):
            for path in _own_files(folder):
                with writing_to(path):
                    path.unlink(missing_ok=True)


def remove_results(folder: Path) -> None:
    """Delete the saved comparison of an agent that is about to change.

    If the run is one of several seeds, their joint comparison in the parent folder goes too.
    """
    folder = folder.resolve()
    places, seed = [folder], SEED_FOLDER.fullmatch(folder.name)
    seed_spread = _json_values(folder.parent / RESULTS).get("seed_spread") if seed else None
    if seed and f"(seed {seed[1]})" in str(seed_spread):
        places.append(folder.parent)
    for place in places:
        tables = [p for p in (place / MARKDOWN, place / LATEX) if is_our_table(p, "comparison")]
        for path in (*filter(is_ours, (place / RESULTS, place / REPORT)), *tables):
            with writing_to(path):
                path.unlink(missing_ok=True)


@contextlib.contextmanager
def exclusive(folders: Iterable[Path]) -> Iterator[None]:
    """Lock these folders. Those that exist are locked first, so that a refusal creates none."""
    from filelock import FileLock, Timeout  # it comes with the train extra

    with contextlib.ExitStack() as locks:
        for folder in sorted(folders, key=lambda folder: not folder.exists()):
            with writing_to(folder):
                folder.mkdir(parents=True, exist_ok=True)
                try:
                    locks.enter_context(FileLock(folder / _LOCK).acquire(timeout=0))
                except Timeout:
                    message = f"Another process is training in {folder}. Wait for it to end."
                    raise InputError(message) from None
                remove_partials(folder)
        yield


def _own_files(folder: Path) -> list[Path]:
    """The files that the run in this folder wrote, apart from its manifest."""
    values = _json_values(folder / MANIFEST)
    has_trace = not values or bool(values.get("scenario", {}).get("trace"))
    logs = sorted((folder / TENSORBOARD).glob(f"events.out.tfevents.*{log_suffix(values)}"))
    return [folder / name for name in files_for(values.get("algo"), has_trace)] + logs


def _is_harmless(path: Path, new: Mapping[str, bytes]) -> bool:
    """Whether this is a hidden file, or one left by an interrupted start of the same run."""
    return path.name.startswith(".") or (path.name in new and path.read_bytes() == new[path.name])


def _json_values(path: Path) -> dict:
    """The JSON object in this file, or an empty one if it cannot be read."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError, RecursionError):
        return {}
