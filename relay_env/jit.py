"""Compile kernels with Numba, into a cache that cannot go stale."""

import functools
import hashlib
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels never allocate, so they can run without Numba's reference counting of arrays,
# which costs more than the arithmetic does.
OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}
INLINE_OPTIONS = {**OPTIONS, "forceinline": True}
_PACKAGE = Path(__file__).parent


def inlined(function: Function) -> Function:
    """Compile a helper into each kernel that calls it."""
    return cast(Function, numba.njit(**INLINE_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk."""
    users_folder = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = _cache_folder(Path(function.__code__.co_filename).parent)
        return cast(Function, numba.njit(cache=True, **OPTIONS)(function))
    except (OSError, RuntimeError):  # nowhere to write: compile in every process
        return cast(Function, numba.njit(**OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = users_folder


@functools.cache
def _cache_folder(package: Path) -> str:
    """A folder named for all the source that a kernel in `package` can call.

    Numba itself watches only the kernel's own file, so it would go on running old physics.
    """
    digest = hashlib.sha256()
    for folder in (_PACKAGE, package):
        for path in sorted(folder.rglob("*.py")):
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
