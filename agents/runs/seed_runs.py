"""A folder of runs that differ only in their seed: seed-0, seed-1 and so on."""

import json
from collections.abc import Sequence
from pathlib import Path

from relay_agents.runs.folder import MANIFEST, SEED_FOLDER, check_free, holds_run
from relay_agents.runs.manifest import Manifest, damaged, read_manifest
from relay_agents.runs.migrations import seeds_in
from relay_env import InputError

__all__ = ["run_folders", "stored_seeds"]


SEED_LIST = "seeds.json"  # which seeds belong together; an earlier training may have left others


def folders_for(out: Path, seeds: Sequence[int]) -> dict[int, Path]:
    """Each seed's run folder. A single seed is trained in `out` itself."""
    return {seed: out / f"seed-{seed}" if len(seeds) > 1 else out for seed in seeds}


def seed_list(seeds: Sequence[int]) -> bytes:
    """The contents of `SEED_LIST`."""
    return json.dumps({"relay_env_seeds": sorted(set(seeds))}).encode() + b"\n"


def stored_seeds(out: Path) -> list[int]:
    """Every seed that has a run in `out`."""
    names = (SEED_FOLDER.fullmatch(path.parent.name) for path in out.glob(f"seed-*/{MANIFEST}"))
    return sorted(int(name[1]) for name in names if name)


def listed_seeds(out: Path) -> list[int]:
    """The seeds of the latest training in `out`."""
    try:
        return [int(seed) for seed in seeds_in(out / SEED_LIST, stored_seeds(out))]
    except (ValueError, KeyError, TypeError) as error:
        raise damaged(out, SEED_LIST, f"it is not our list of seeds: {error!r}") from error


def run_folders(out: Path) -> list[Path]:
    """The runs to resume: those of the listed seeds, or else `out` itself."""
    seeds = [] if holds_run(out) else listed_seeds(out)
    return [out / f"seed-{seed}" for seed in seeds] or [out]


def seeds_like(out: Path, manifest: Manifest) -> list[int]:
    """The listed seeds that were trained as `manifest` says, so that new ones can join them."""
    stored = set(stored_seeds(out)).intersection(listed_seeds(out))
    identities = {seed: read_manifest(out / f"seed-{seed}")[0].identity() for seed in stored}
    return [seed for seed in stored if identities[seed] == manifest.identity()]


def check_free_for_seeds(out: Path) -> None:
    """Refuse a folder that holds anything other than runs of several seeds."""
    if holds_run(out):
        raise InputError(f"{out} holds a single run. Give several seeds another --out.")
    started = any(SEED_FOLDER.fullmatch(path.name) for path in out.glob("seed-*"))
    if not (listed_seeds(out) or started):
        check_free(out, [], {}, replace=False)
