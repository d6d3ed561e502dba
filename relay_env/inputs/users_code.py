"""Tell users' own source files from libraries', and know which version of them was imported."""

import contextlib
import dis
import hashlib
import importlib
import os
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from types import CodeType
from typing import Any

__all__ = [
    "SCRIPT_NAMES",
    "digest_of",
    "forget_edited_imports",
    "have_changed",
    "instructions",
    "is_users",
    "loaded_sources",
    "recording_imports",
    "short_digest",
    "unrecorded_imports",
]

SCRIPT_NAMES = ("__main__", "__mp_main__")  # A worker process imports the script as the second.
_OURS = {"relay_env", "relay_baselines", "relay_agents", "relay_lab"}
_INSTALL_FOLDERS = {"site-packages", "dist-packages"}
_LIBRARIES = {
    sysconfig.get_path("stdlib"),
    str(Path(sys.base_exec_prefix, "DLLs")),  # the standard library's compiled modules on Windows
    *site.getsitepackages(),
    site.getusersitepackages(),
}
# On Windows, `site` lists the environment's own folder too, and that may be the user's project.
_LIBRARY_PREFIXES = tuple(folder + os.sep for folder in _LIBRARIES - {sys.prefix, sys.exec_prefix})


def is_users(module_variables: Mapping[str, Any]) -> bool:
    """Whether these are the globals of a user's module, script or notebook."""
    name, file = (module_variables.get(key) for key in ("__name__", "__file__"))
    if not isinstance(file, str):
        return name in SCRIPT_NAMES
    if str(name).partition(".")[0] in _OURS or file.startswith(_LIBRARY_PREFIXES):
        return False
    return _INSTALL_FOLDERS.isdisjoint(Path(file).parts)


@contextlib.contextmanager
def recording_imports() -> Iterator[None]:
    """Record a digest of the source of each user module that is imported inside this block."""
    finder = _RecordingFinder()
    sys.meta_path.insert(0, finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)


def forget_edited_imports() -> None:
    """If any recorded module has been edited, remove all recorded modules from `sys.modules`.

    A notebook or a cluster's worker keeps running while files are edited, and would otherwise keep
    the old code. Modules that the user imported are left loaded, as is usual in Python.
    """
    recorded = _recorded_imports()
    if have_changed(dict(recorded.values())):
        for name in recorded:
            sys.modules.pop(name, None)
    importlib.invalidate_caches()


def unrecorded_imports() -> set[str]:
    """The user modules that were imported with no record, and so may differ from their files."""
    return _loaded_modules().keys() - _recorded_imports().keys()


def loaded_sources(earlier: Mapping[str, str] | None = None) -> dict[str, str]:
    """The digest of each file of the user's that this process has imported, but for its script.

    Args:
        earlier: What this function returned earlier. A file keeps that digest, since an edit
            does not reach a module that is loaded already.
    """
    files = _loaded_modules().values()
    found = {file: digest for file in files if (digest := digest_of(file))}
    return found | dict(earlier or {}) | dict(_recorded_imports().values())


def _recorded_imports() -> dict[str, tuple[str, str]]:
    """The file and the digest of each module that was imported under `recording_imports`."""
    loaders = {name: vars(sys.modules[name]).get("__loader__") for name in _loaded_modules()}
    return {
        name: (loader.path, loader.digest)
        for name, loader in loaders.items()
        if isinstance(loader, _RecordingLoader)
    }


def _loaded_modules() -> dict[str, str]:
    """The file of each module of the user's, by its name."""
    loaded = {name: getattr(each, "__dict__", {}) for name, each in sys.modules.copy().items()}
    files = {
        name: variables.get("__file__")
        for name, variables in loaded.items()
        if name not in SCRIPT_NAMES and is_users(variables)
    }
    # Some libraries make modules that name a file which does not exist, as `torch.ops` does.
    return {name: file for name, file in files.items() if file and Path(file).is_file()}


def have_changed(sources: Mapping[str, str]) -> bool:
    """Whether any file no longer has its digest in `sources`.

    A missing file counts as unchanged, since it may exist only on a cluster's workers.
    """
    return any(digest_of(file) not in (None, digest) for file, digest in sources.items())


def digest_of(file: str) -> str | None:
    """The digest of a file's bytes, or None if the file cannot be read."""
    try:
        return short_digest(Path(file).read_bytes())
    except OSError:
        return None


def short_digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:20]


class _RecordingFinder:
    """Finds what Python's other finders would, and gives a user's module our loader."""

    def find_spec(self, name: str, *where: Any) -> ModuleSpec | None:
        for finder in sys.meta_path:
            if isinstance(finder, _RecordingFinder) or not hasattr(finder, "find_spec"):
                continue
            if spec := finder.find_spec(name, *where):
                is_source = type(spec.loader) is SourceFileLoader
                if is_source and is_users({"__name__": name, "__file__": spec.origin}):
                    spec.loader = _RecordingLoader(name, str(spec.origin))
                return spec
        return None


class _RecordingLoader(SourceFileLoader):
    digest = ""  # The digest of the source that the module was first compiled from.

    def get_code(self, fullname: str) -> CodeType:
        """Compile from source. Cached bytecode would miss a quick edit that keeps the length."""
        text = self.get_data(self.path)
        self.digest = self.digest or short_digest(text)
        return self.source_to_code(text, self.path)


def instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """The bytecode of `code`, and of the functions and classes that are defined inside it."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from instructions(constant)
