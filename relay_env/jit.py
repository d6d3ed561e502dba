"""Compile kernels with Numba, into a cache that cannot go stale."""

import contextlib
import functools
import hashlib
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numba.extending

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels never allocate, so they can run without Numba's reference counting of arrays,
# which costs more than the arithmetic does.
OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}
INLINE_OPTIONS = {**OPTIONS, "forceinline": True}
_NEWEST_TESTED_NUMBA = (0, 68)
_PACKAGE = Path(__file__).parent


def inlined(function: Function) -> Function:
    """Compile a helper into each kernel that calls it."""
    return cast(Function, numba.njit(**INLINE_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk."""
    users_folder = numba.config.CACHE_DIR
    try:
        helpers = [
            item for item in function.__globals__.values() if numba.extending.is_jitted(item)
        ]
        own, *others = (_package_of(item) for item in (function, *(h.py_func for h in helpers)))
        numba.config.CACHE_DIR = _cache_folder(own, frozenset({_PACKAGE, own, *others}))
        return cast(Function, _with_own_loader(numba.njit(cache=True, **OPTIONS)(function)))
    except (OSError, RuntimeError, AttributeError):  # nowhere to write, or no cache that we know
        return cast(Function, numba.njit(**OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = users_folder


def _with_own_loader(dispatcher: Any) -> Any:
    """Make reading the cache safer and quicker."""
    cache = dispatcher._cache
    # Numba imports its whole compiler before it reads, which takes half a second. Code without
    # reference counting needs none of it. The short cut applies only where it was tested.
    tested = numba.version_info.short <= _NEWEST_TESTED_NUMBA and sys.platform == "linux"
    load = cache._load_overload if tested else cache.load_overload

    def load_checked(argument_types: Any, context: Any) -> Any:
        # Two processes that compile at once can give their entries the same file name, and
        # one protocol would then run another's code.
        try:
            found = load(argument_types, context)
        except Exception:  # a damaged entry can raise anything, and compiling replaces it
            return None
        return found if found and found.signature.args == tuple(argument_types) else None

    def save_if_possible(signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):  # as on a full disk: the next process compiles again
            save(signature, compiled)

    save = cache.save_overload
    cache.load_overload, cache.save_overload = load_checked, save_if_possible
    return dispatcher


def _package_of(function: Any) -> Path:
    return Path(function.__code__.co_filename).parent


@functools.cache
def _cache_folder(package: Path, reachable: frozenset[Path]) -> str:
    """A folder named for all the compiled source in the packages that a kernel can reach.

    Numba itself watches only the kernel's own file, so it would go on running old physics.
    """
    digest = hashlib.sha256()
    for path in sorted(path for folder in reachable for path in folder.rglob("*.py")):
        source = path.read_bytes()
        if b"relay_env.jit" in source or path.parent.name == "protocols":
            digest.update(source)
    if numba.config.CACHE_DIR:
        root = Path(numba.config.CACHE_DIR)
    elif os.access(package, os.W_OK):
        root = package / "__pycache__"
    else:
        variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
        root = Path(os.environ.get(variable) or Path.home() / ".cache")
    folder = root / f"relay-env-{digest.hexdigest()[:16]}"
    folder.mkdir(parents=True, exist_ok=True)
    return str(folder)
