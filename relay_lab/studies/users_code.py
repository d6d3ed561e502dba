"""Tell users' own source files from libraries', and notice when they change."""

import contextlib
import functools
import hashlib
import importlib
import os
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

_OURS = {"relay_env", "relay_baselines", "relay_agents", "relay_lab"}
_imported: dict[str, tuple[str, str]] = {}  # by module: its file, and the digest that it had


def is_users(module_variables: Mapping[str, Any]) -> bool:
    name, file = (module_variables.get(key) for key in ("__name__", "__file__"))
    if not isinstance(file, str) or str(name).partition(".")[0] in _OURS:
        return False
    return not file.startswith(_library_folders())


@contextlib.contextmanager
def importing_afresh() -> Iterator[None]:
    """Forget what earlier such blocks imported of theirs, if any of it has been edited since.

    A cluster's workers and a notebook outlive many edits.
    """
    if have_changed(dict(_imported.values())):
        for name in _imported:
            sys.modules.pop(name, None)
        _imported.clear()
        importlib.invalidate_caches()
    before = set(sys.modules)
    try:
        yield
    finally:
        _imported.update({name: each for name, each in _modules().items() if name not in before})


def loaded_sources() -> dict[str, str]:
    """The digest of each file of theirs that this process has imported, but for its script."""
    return dict((_modules() | _imported).values())


def _modules() -> dict[str, tuple[str, str]]:
    found = {}
    for name, module in list(sys.modules.items()):
        variables = getattr(module, "__dict__", {})
        is_imported = name not in ("__main__", "__mp_main__") and is_users(variables)
        if is_imported and (digest := digest_of(variables["__file__"])):
            found[name] = variables["__file__"], digest
    return found


def have_changed(sources: Mapping[str, str]) -> bool:
    """A file that is not here may be on a cluster's workers."""
    return any(digest_of(file) not in (None, digest) for file, digest in sources.items())


def digest_of(file: str) -> str | None:
    try:
        return hashlib.sha256(Path(file).read_bytes()).hexdigest()[:20]
    except OSError:
        return None


@functools.cache
def _library_folders() -> tuple[str, ...]:
    folders = sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()
    return tuple(folder + os.sep for folder in folders)
