"""Read a study's `policies` and `trainers`."""

import dataclasses
import os
import sys
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import relay_baselines
from relay_agents import pretrained_names
from relay_agents.runs import folder_of
from relay_env import InputError, checks
from relay_lab.studies.grids import STUDY_KEYS, is_true
from relay_lab.studies.own_cells import OwnPolicy
from relay_lab.studies.own_code import OwnCode, Role, name_of
from relay_lab.studies.saved_policies import Saved
from relay_lab.studies.workspace import module_file_in

_OPTIONS = "policy", "transfer", "vec_normalize"
_MOST_FRAMES = 10**12


class Player(NamedTuple):
    """What plays the cells of one name in the table.

    Attributes:
        policy: The name of a baseline or an algorithm, or else "policy" or "trainer".
        own: The user's policy or trainer, if it is one.
        given: What the user gave for it.
        has_learned: Whether it is visibly a trained agent, and so may have seen a trace.
    """

    policy: str
    own: OwnPolicy | None = None
    given: Any = None
    has_learned: bool = False


class Given(NamedTuple):
    """A policy or a trainer as the user wrote it, and the folder that its paths start from."""

    value: Any
    base: Path


def by_name(key: str, value: Any, base: Path) -> dict[str, Given]:
    """The entries of `policies` or `trainers`. Those in a list are named after themselves."""
    if isinstance(value, Mapping):
        pairs = [(str(name).strip(), each) for name, each in value.items()]
    else:
        listed = value if isinstance(value, list | tuple) else [] if value is None else [value]
        pairs = [(_own_name(each), each) for each in listed]
    check_distinct([name for name, _ in pairs])
    if not all(name for name, _ in pairs):
        raise InputError(f"One of the {key} has an empty name. Give it one.")
    return {name: Given(each, base) for name, each in pairs}


def check_distinct(names: list[str]) -> None:
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two policies are named {repeated[0]!r}. Rename one, or keep one.")


@dataclasses.dataclass(frozen=True)
class Reader:
    """Loads and checks policies and trainers, so that a bad one is refused before any work.

    Attributes:
        folder: The study's folder.
        imported_before: The modules that were loaded when the study was asked for.
    """

    folder: Path
    imported_before: Collection[str]

    def policy(self, name: str, given: Given) -> Player:
        with checks.blaming(_place("policies", name)):
            source, options = _with_options(*given)
            found = self._found(source, given.base)
            if isinstance(found, str):
                if options:
                    raise InputError(f"{found} is a baseline, so it takes no {min(options)}.")
                return Player(found)
            marks = "origin", "num_timesteps"  # Our agents have the first, and SB3's the second.
            loaded = found.load() if isinstance(found, OwnCode) and not found.pickled else source
            has_learned = isinstance(found, Saved) or any(hasattr(loaded, each) for each in marks)
            return Player("policy", OwnPolicy(found, self.folder, **options), source, has_learned)

    def trainers(self, given: Mapping[str, Given], train_frames: Any) -> dict[str, Player]:
        codes = {}
        for name, (source, _) in given.items():
            with checks.blaming(_place("trainers", name)):
                codes[name] = self._code(source, "trainer")
        if codes and train_frames is None:
            raise InputError("Trainers need train_frames: the frames that each training may take.")
        if train_frames is not None:
            train_frames = checks.whole_number("train_frames", train_frames, 1, _MOST_FRAMES)
        players = {}
        for name, code in codes.items():
            own = OwnPolicy(code, self.folder, train_frames=train_frames)
            players[name] = Player("trainer", own, given[name].value)
        return players

    def _found(self, source: Any, base: Path) -> str | Saved | OwnCode:
        """A baseline's name, saved files or code. Names are read in the order of `compare`."""
        if not isinstance(source, str | os.PathLike):
            return self._code(source, "policy")
        text = os.fspath(source).strip()
        if isinstance(source, str) and text.lower() in relay_baselines.NAMES:
            return text.lower()
        is_pretrained = isinstance(source, str) and text in pretrained_names()
        path = folder_of(text) if is_pretrained else _path_from(base, text)
        if text and path.is_dir():
            return Saved.run(path)
        if text.lower().endswith(".zip"):
            return Saved.zip(path)
        if ":" in text and not Path(text).drive and "/" not in text:
            return self._code(text, "policy")
        raise InputError(
            f"Unknown policy {text!r}: give a baseline, module:callable, or a run folder or SB3 "
            f"zip by its path from {base}. "
            + checks.suggestion(text, [*relay_baselines.NAMES, *pretrained_names()])
        )

    def _code(self, source: Any, role: Role) -> OwnCode:
        code = OwnCode.of(source, role, self.imported_before)
        package = source.strip().partition(":")[0].split(".")[0] if isinstance(source, str) else ""
        beside = package and module_file_in(self.folder, package)
        used = getattr(sys.modules.get(package), "__file__", None)
        if beside and package != "__main__" and not (used and beside.samefile(used)):
            raise InputError(
                f"{beside} lies beside the study, but Python finds {used or 'its own module'} "
                "first. Rename one, or run the study from its own folder."
            )
        return code


def _own_name(source: Any) -> str:
    return os.fspath(source).strip() if isinstance(source, str | os.PathLike) else name_of(source)


def _place(table: str, name: str) -> str:
    """How an error names an entry. TOML puts a key that follows a [table] line in that table."""
    if checks.folded(name) in STUDY_KEYS:
        return f"{table}.{name} (to set the study's {name}, move it above the first [table])"
    return f"{table}.{name}"


def _path_from(base: Path, text: str) -> Path:
    return base / Path(text.strip().replace("\\", "/")).expanduser()


def _with_options(table: Any, base: Path) -> tuple[Any, dict[str, Any]]:
    """The policy in a table such as { policy = "runs/a", transfer = true }, and its options."""
    if not isinstance(table, Mapping):
        return table, {}
    if "policy" not in map(checks.folded, table):
        raise InputError(
            'Write NAME = "…", or NAME = { policy = "…", transfer = true }. Put a name that '
            "has a dot in quotes."
        )
    options = checks.known_keys("option", table, _OPTIONS)
    if "transfer" in options:
        options["transfer"] = is_true("transfer", options["transfer"])
    if (statistics := options.get("vec_normalize")) is not None:
        is_none = checks.folded(statistics) == "none"
        file = _path_from(base, str(statistics))
        options["vec_normalize"] = "none" if is_none else Saved.file(file)
    return options.pop("policy"), options
