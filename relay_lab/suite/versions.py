"""Check that a trainer's runs are all of one version of its code, and say which."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from relay_env import InputError
from relay_env.inputs.users_code import have_changed
from relay_lab.studies.own_code import OwnCode, on_other_code_in_memory
from relay_lab.studies.store import Store
from relay_lab.suite.trials import Trial

Runs = Sequence[Mapping[str, Any]]  # The stored result of each run.


def count_outdated(missing: Sequence[Trial], store: Store) -> int:
    """How many of these runs are stored, but for another version of a trainer of that name."""
    # Each task and seed has its own channel seed, so these three identify a run.
    settings = ("policy", "channel_seed", "budget")
    wanted = [[getattr(trial, name) for name in settings] for trial in missing if trial.trainer]
    if not wanted:
        return 0
    stored = [[cell.get(name) for name in settings] for cell in store.descriptions()]
    return sum(each in stored for each in wanted)


def check_one_version(name: str, runs: Runs) -> None:
    """Refuse to pool runs that imported different texts of the same file."""
    digests: dict[str, str] = {}
    for run in runs:
        for file, digest in run.get("sources", {}).items():
            if digests.setdefault(file, digest) != digest:
                raise InputError(
                    f"{file} was edited while {name} was running, so its runs are of different "
                    "code and cannot be pooled. Run the same again: that redoes the outdated ones."
                )


def notes_on_version(name: str, trainer: OwnCode, runs: Runs, outdated: int) -> Iterator[str]:
    """Notes on which code was scored.

    Args:
        name: The trainer's name in the tables.
        trainer: The trainer, as the caller had it.
        runs: Its runs.
        outdated: How many stored runs could not be reused.
    """
    if any(have_changed(run.get("sources", {})) for run in runs):
        yield f"{name}'s files were edited while it ran. Its scores are of the code before that."
    elif any(map(trainer.differs_in_memory, runs)):
        yield on_other_code_in_memory(name)
    elif outdated:
        yield (
            f"{name}'s code, or a value that it uses, has changed since {outdated} of its runs "
            "were stored, so those were run again."
        )
