"""A user's `train(make_envs, frames, seed)`: how it travels, and which version of it runs."""

import contextlib
import dataclasses
import inspect
import io
import marshal
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator, Mapping
from types import CodeType
from typing import Any, NamedTuple, Self

import cloudpickle

from relay_env import checks
from relay_lab.studies.users_code import (
    SCRIPT_NAMES,
    digest_of,
    forget_edited_imports,
    have_changed,
    imported_by_user,
    loaded_sources,
    recording_imports,
    short_digest,
)
from relay_lab.suite.code_digest import CodeDigest

TrainFunction = Callable[..., Any]


class Version(NamedTuple):
    """A trainer as one process had it, before it first ran there."""

    code: str  # the digest of the function in memory
    late_imports: str  # the same of modules that it will import, if the user already has
    sources: dict[str, str]  # the digest of each of the user's files that were imported
    is_from_files: bool  # whether all were imported for this call, so that memory matches them


# By `Trainer.call`. Training may change a module's variables, so each process looks only once.
_versions: dict[str, Version] = {}


@dataclasses.dataclass(frozen=True)
class Trainer:
    name: str
    digest: str  # what its runs are stored under
    pickled: bytes | None = dataclasses.field(repr=False)  # None if workers import it by name
    call: str  # different for each call of `bench`
    version: Version  # in the process that called `bench`
    uses_modules: bool  # if not, the pickle holds all its code

    @classmethod
    def of(cls, source: str | TrainFunction) -> Self:
        """From `module:function`, or the function itself."""
        forget_edited_imports()
        pickled, is_new_import = None, False
        if isinstance(source, str):
            name = source.strip()
            home = name.partition(":")[0]
            is_new_import = home not in sys.modules
            with recording_imports():
                function = checks.import_named("trainer", name)
        else:
            name, function = getattr(source, "__name__", type(source).__name__), source
            home = getattr(function, "__module__", "")
        _check_signature(name, function)
        file = getattr(sys.modules.get(home), "__file__", None)
        identity = ((file and digest_of(file)) or "").encode()
        is_importable = isinstance(source, str) and bool(identity or home != "__main__")
        if not is_importable:
            pickled = _pickled(name, function)
        code, call = _digest_in_memory(name, function), uuid.uuid4().hex
        if pickled:
            # The pickle of a module's function is just its name, and so is the same each time.
            is_name = inspect.isfunction(function) and b"cloudpickle" not in pickled
            identity += pickled if is_name else code.text.encode()
        version = _versions[call] = _version_of(code, is_new_import)
        digest = short_digest(identity)
        return cls(name, digest, pickled, call, version, code.uses_modules)

    def load(self) -> TrainFunction:
        """The function, in the process that will run it. An edit meanwhile is not picked up."""
        is_first_here = self.call not in _versions
        if is_first_here:
            forget_edited_imports()
        with recording_imports():
            if self.pickled:
                function = pickle.loads(self.pickled)  # made by this program, and never stored
            else:
                function = checks.import_named("trainer", self.name)
        if is_first_here:
            version = _version_of(
                _digest_in_memory(self.name, function), self.version.is_from_files
            )
            if not self.uses_modules:
                version = version._replace(code=self.version.code)
            _versions[self.call] = version
        return function

    def record_of_run(self) -> dict[str, Any]:
        """What to store with a run that this process has just made, to tell whose it is."""
        version = _versions[self.call]
        return version._replace(sources=loaded_sources(version.sources))._asdict()

    def is_other_than(self, record: Mapping[str, Any]) -> bool:
        """Whether a stored run was made by other code."""
        return have_changed(record.get("sources", {})) or self.differs_in_memory(record)

    def differs_in_memory(self, record: Mapping[str, Any]) -> bool:
        """Whether the function that made a run differs from this one, whatever the files say."""
        if "code" not in record:  # an earlier release stored it
            return False
        if record["late_imports"] not in ("", self.version.late_imports):
            return True
        # Between two fresh imports the files decide, so a module may hold a time or a process id.
        both_from_files = self.version.is_from_files and record["is_from_files"]
        return not both_from_files and record["code"] != self.version.code


@contextlib.contextmanager
def classes_kept(source: str | TrainFunction | None) -> Iterator[None]:
    """After the block, the classes that a trainer uses have the attributes that they had.

    Loading a pickle in the process that made it gives a notebook's classes copies of their
    methods, and those copies would never see a later change to the notebook's variables.
    """
    if isinstance(source, str):
        home, _, name = source.strip().partition(":")
        source = getattr(sys.modules[home], name) if home == "__main__" else None
    # A module's classes are pickled by name, and so are left alone.
    before = [
        (kind, dict(vars(kind)))
        for kind in CodeDigest(source).classes
        if kind.__module__ in SCRIPT_NAMES or "<locals>" in kind.__qualname__
    ]
    try:
        yield
    finally:
        for kind, members in before:
            for name, member in members.items():
                if vars(kind).get(name) is not member:
                    type.__setattr__(kind, name, member)


def _version_of(code: CodeDigest, is_new_import: bool) -> Version:
    unrecorded = imported_by_user()
    packages = {name.partition(".")[0] for name in code.late_imports}
    held = [sys.modules[name] for name in sorted(packages & unrecorded)]
    late_imports = CodeDigest(held).text if held else ""
    return Version(code.text, late_imports, loaded_sources(), is_new_import and not unrecorded)


def _digest_in_memory(name: str, function: TrainFunction) -> CodeDigest:
    try:
        return CodeDigest(function)
    except RecursionError:
        remedy = "it names an object that is nested too deeply. Build that inside the function."
        raise checks.refuse("trainer", name, remedy) from None


def _check_signature(name: str, function: TrainFunction) -> None:
    try:
        inspect.signature(function).bind("make_envs", "frames", "seed")
    except (TypeError, ValueError) as error:
        remedy = f"it must be a function train(make_envs, frames, seed) ({error})."
        raise checks.refuse("trainer", name, remedy) from None


class _Pickler(cloudpickle.Pickler):
    """It keeps the name of the file or the cell that code came from, which cloudpickle drops."""

    def reducer_override(self, value: object) -> Any:
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def _pickled(name: str, function: TrainFunction) -> bytes:
    try:
        _Pickler(buffer := io.BytesIO()).dump(function)
        return buffer.getvalue()
    except (pickle.PicklingError, TypeError) as error:
        remedy = f"it cannot be sent to a worker ({error}). Name it as module:function."
        raise checks.refuse("trainer", name, remedy) from None
