"""A user's trainer or policy: send it to workers, and track its version.

A stored score must belong to the code that earned it. So each run records digests of the user's
files and of the code in memory, and is reused only while both still match.
"""

import contextlib
import dataclasses
import inspect
import io
import marshal
import pickle
import sys
import uuid
from collections.abc import Callable, Container, Iterator, Mapping
from types import CodeType
from typing import Any, Literal, NamedTuple, Self

import cloudpickle

from relay_env import checks
from relay_env.inputs.code_digest import CodeDigest
from relay_env.inputs.users_code import (
    SCRIPT_NAMES,
    digest_of,
    forget_edited_imports,
    have_changed,
    loaded_sources,
    recording_imports,
    short_digest,
    unrecorded_imports,
)
from relay_lab.policies.calling import predicts
from relay_lab.studies import migrations

TrainFunction = Callable[..., Any]
Role = Literal["trainer", "policy"]
SUBJECT = "The policy"  # The name that `compare` is given, and so uses in its notes.


class Version(NamedTuple):
    """The state of a user's code in one process, before it first ran there.

    Attributes:
        code: The digest of the function in memory.
        late_imports: The digest of the modules that the function imports when it is called, if the
            user has imported them already. Otherwise it is empty.
        sources: The digest of each user file that has been imported, by path.
        is_from_files: Whether every user module was imported for this call of `bench` or
            `run_study`, in which case the code in memory matches the files.
    """

    code: str
    late_imports: str
    sources: dict[str, str]
    is_from_files: bool


# This process's version for each `OwnCode.call`. Training may change a module's variables, so the
# version is taken once, before the first run.
_versions: dict[str, Version] = {}


@dataclasses.dataclass(frozen=True)
class OwnCode:
    """A user's trainer or policy, in a form that can be sent to a worker.

    Attributes:
        role: "trainer" or "policy".
        name: The function's name, or `module:function` if it was given in that way.
        identity: Its `module:function`, or the digest of its code if workers cannot import it.
        digest: A digest of which function it is and of its file, for the benchmark's keys.
        pickled: The pickled function or object, or None if workers import it by name.
        call: A random id of this call of `bench` or `run_study`.
        version: The code's version in the process that made that call.
        uses_modules: Whether any of its code is in a module. If not, the pickle holds it all.
    """

    role: Role
    name: str
    identity: str
    digest: str
    pickled: bytes | None = dataclasses.field(repr=False)
    call: str
    version: Version
    uses_modules: bool

    @classmethod
    def of(
        cls, source: Any, role: Role = "trainer", imported_before: Container[str] | None = None
    ) -> Self:
        """Load and check a trainer or a policy.

        Args:
            source: The function or object, or its `module:name`.
            role: Which of the two it is.
            imported_before: The modules that were loaded when the user's call began. By default,
                those that are loaded now.
        """
        forget_edited_imports()
        pickled, is_new_import = None, False
        if isinstance(source, str):
            name = source.strip()
            home = name.partition(":")[0]
            is_new_import = home not in (imported_before or sys.modules)
            with recording_imports():
                function = checks.import_named(role, name)
        else:
            name, function = name_of(source), source
            home = getattr(function, "__module__", "")
        _check_callable(role, name, function)
        file = getattr(sys.modules.get(home), "__file__", None)
        content = ((file and digest_of(file)) or "").encode()
        # Workers can import a named function, unless it is in a notebook or a piped script.
        if not isinstance(source, str) or (home == "__main__" and not content):
            pickled = _pickled(role, name, function)
        code, call, identity = _digest_in_memory(role, name, function), uuid.uuid4().hex, name
        if pickled:
            # A module's function is pickled as its name, which is stable. Other pickles vary from
            # one process to the next, so the digest of the code stands in for them.
            is_name = inspect.isfunction(function) and b"cloudpickle" not in pickled
            content += pickled if is_name else code.text.encode()
            identity = f"{home}:{function.__qualname__}" if is_name else code.text
        version = _versions[call] = _version_of(code, is_new_import)
        digest = short_digest(content)
        return cls(role, name, identity, digest, pickled, call, version, code.uses_modules)

    def load(self) -> Any:
        """The function, in the process that will run it. Edits after its first run are ignored."""
        is_first_here = self.call not in _versions
        if is_first_here:
            forget_edited_imports()
        with recording_imports():
            if self.pickled:
                function = pickle.loads(self.pickled)  # This program made it; it is never stored.
            else:
                function = checks.import_named(self.role, self.name)
        if is_first_here:
            code = _digest_in_memory(self.role, self.name, function)
            version = _version_of(code, self.version.is_from_files)
            if not self.uses_modules:  # The pickle held all the code, so it is the caller's.
                version = version._replace(code=self.version.code)
            _versions[self.call] = version
        return function

    def record_of_run(self) -> dict[str, Any]:
        """The version of the code in this process, to be stored with the run that it just made."""
        version = _versions[self.call]
        return version._replace(sources=loaded_sources(version.sources))._asdict()

    def is_other_than(self, record: Mapping[str, Any]) -> bool:
        """Whether a stored run was made by other code."""
        return have_changed(record.get("sources", {})) or self.differs_in_memory(record)

    def differs_in_memory(self, record: Mapping[str, Any]) -> bool:
        """Whether the function that made a run differs from this one, whatever the files say."""
        if migrations.is_second_release_run(record):
            return False
        if record["late_imports"] not in ("", self.version.late_imports):
            return True
        # If both were freshly imported, only the files are compared. Their values in memory may
        # differ harmlessly, as when a module records the time or its process id.
        both_from_files = self.version.is_from_files and record["is_from_files"]
        return not both_from_files and record["code"] != self.version.code


def on_other_code_in_memory(name: str) -> str:
    """The note for a new run whose record `differs_in_memory`."""
    return (
        f"{name} was scored as the workers imported it from its files, and this program holds "
        "other code or values, so the runs are not reused here. Reload its module or restart, "
        "or pass workers=0 to score it as it is in memory."
    )


def name_of(source: object) -> str:
    """What to call a function or an object that was given no name."""
    return getattr(source, "__name__", type(source).__name__)


@contextlib.contextmanager
def classes_kept(source: object) -> Iterator[None]:
    """Restore the attributes of the classes that a trainer or a policy uses, when the block ends.

    With workers=0, the code is unpickled in the process that pickled it. Cloudpickle then
    replaces the methods of a notebook's classes with copies, which would never see a later change
    to the notebook's variables.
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
    """The code's version in this process, given its digest."""
    unrecorded = unrecorded_imports()
    packages = {name.partition(".")[0] for name in code.late_imports}
    held = [sys.modules[name] for name in sorted(packages & unrecorded)]
    late_imports = CodeDigest(held).text if held else ""
    return Version(code.text, late_imports, loaded_sources(), is_new_import and not unrecorded)


def _digest_in_memory(role: Role, name: str, function: object) -> CodeDigest:
    try:
        return CodeDigest(function)
    except RecursionError:
        remedy = "it names an object that is nested too deeply. Build that inside the function."
        raise checks.refuse(role, name, remedy) from None


def _check_callable(role: Role, name: str, function: Any) -> None:
    if role == "policy":  # `compare` checks its arguments, which depend on the network.
        if not (callable(function) or predicts(function)):
            raise checks.refuse(role, name, "give a function of the observation, or predict().")
        return
    try:
        inspect.signature(function).bind("make_envs", "frames", "seed")
    except (TypeError, ValueError) as error:
        remedy = f"it must be a function train(make_envs, frames, seed) ({error})."
        raise checks.refuse(role, name, remedy) from None


class _Pickler(cloudpickle.Pickler):
    """A pickler that keeps the name of the code's file or cell, so that errors can cite it."""

    def reducer_override(self, value: object) -> Any:
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value),)
        for stream in ("stdout", "stderr"):  # An SB3 model's logger holds one.
            if value is getattr(sys, stream):
                return getattr, (sys, stream)
        return super().reducer_override(value)


def _pickled(role: Role, name: str, function: object) -> bytes:
    try:
        _Pickler(buffer := io.BytesIO()).dump(function)
        return buffer.getvalue()
    except (pickle.PicklingError, TypeError) as error:
        remedy = f"it cannot be sent to a worker ({error}). Name it as module:function."
        if role == "policy":
            remedy += " Or save the model, and give its zip."
        raise checks.refuse(role, name, remedy) from None
