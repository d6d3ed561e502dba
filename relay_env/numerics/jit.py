"""Compile kernels with Numba, into a cache that cannot go stale."""

import contextlib
import functools
import hashlib
import os
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numba.extending
from numba.core import event

from relay_env.numerics.numba_private import (
    compiled_only_into_callers,
    guard_cache,
    without_reference_counts,
)

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    **without_reference_counts(),
}
_HELPER_OPTIONS = {**_OPTIONS, **compiled_only_into_callers()}
_INLINE_OPTIONS = {**_HELPER_OPTIONS, "forceinline": True}
# The cache must be renewed when any file changes whose code or constants end up in a kernel. Every
# such file matches this pattern, or lies in protocols/.
_COMPILED_SOURCE = re.compile(rb"@kernel|@inlined|[Cc]ompiled")


def inlined(function: Function) -> Function:
    """Compile a helper into each kernel that calls it. From Python it runs as plain Python."""
    return _callable_from_kernels(function, _INLINE_OPTIONS)


def subroutine(function: Function) -> Function:
    """Like `inlined`, but the helper stays a separate function, which is quicker if it is long."""
    return _callable_from_kernels(function, _HELPER_OPTIONS)


def _callable_from_kernels(function: Function, options: dict[str, Any]) -> Function:
    register = numba.extending.overload(function, jit_options=options, strict=False)
    register(lambda *arguments, **keywords: function)
    return function


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk where that is possible."""
    users_folder = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = _cache_folder(_package_of(function))
        cached = numba.njit(cache=True, **_OPTIONS)(function)
        if guard_cache(cached):
            return cast(Function, cached)
    except (OSError, RuntimeError):  # nowhere to write
        pass
    finally:
        numba.config.CACHE_DIR = users_folder
    return cast(Function, numba.njit(**_OPTIONS)(function))


def specialised(function: Function) -> Callable[..., Any]:
    """Wrap a kernel so that its compiled code is picked by the first argument's class alone.

    This is for calls that are made in every step. It skips Numba's check of the argument types,
    which takes longer than playing a frame. So the other arguments must always have the same types,
    and arrays must be contiguous.
    """
    entry_points: dict[type, Any] = {}

    def call(*arguments: Any) -> Any:
        entry_point = entry_points.get(type(arguments[0]))
        if entry_point is None:
            # With NUMBA_DISABLE_JIT, a kernel is a plain function and has no `compile`.
            compile_for = getattr(function, "compile", lambda types: function)
            entry_point = compile_for(tuple(map(numba.typeof, arguments)))
            entry_points[type(arguments[0])] = entry_point
        return entry_point(*arguments)

    return call


def compiled_method(name: str) -> Callable[..., Any]:
    """Make the function through which kernels call the method `name` of a named tuple.

    Compiled code cannot write `protocol.play(...)`. With `play = compiled_method("play")`, it
    writes `play(protocol, ...)`. Numba compiles a kernel once for each class of tuple, with that
    class's method inlined.
    """

    def call(self: Any, *arguments: Any) -> Any:
        return getattr(self, name)(*arguments)

    @numba.extending.overload(call, jit_options=_INLINE_OPTIONS, strict=False)
    def _method_of_class(self: Any, *arguments: Any) -> Any:
        return getattr(self.instance_class, name)

    return call


def compiled_constant(name: str) -> Callable[[Any], Any]:
    """Like `compiled_method`, for a class attribute. The compiler gets its value as a constant."""

    def read(self: Any) -> Any:
        return getattr(self, name)

    @numba.extending.overload(read, jit_options=_INLINE_OPTIONS, strict=False)
    def _value_in_class(self: Any) -> Any:
        value = getattr(self.instance_class, name)
        return lambda self: value

    return read


@contextlib.contextmanager
def on_compiling(tell: Callable[[], None]) -> Iterator[None]:
    """Call `tell` once, when the first kernel in this block starts to compile, if any does."""
    tell_once = functools.cache(tell)

    class Listener(event.Listener):
        def on_start(self, happening: event.Event) -> None:
            tell_once()

        def on_end(self, happening: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def _package_of(function: Callable[..., Any]) -> Path:
    """The folder of the function's top-level package."""
    file = Path(function.__code__.co_filename)
    return file.parents[max(function.__module__.count(".") - 1, 0)]


@functools.cache
def _cache_folder(package: Path) -> str:
    """A cache folder, named by a hash of all the compiled source in this package and relay_env.

    Numba itself watches only the kernel's own file. It would go on running old code after a change
    to a helper in another file.
    """
    digest = hashlib.sha256()
    for folder in dict.fromkeys([_package_of(kernel), package]):
        for path in sorted(folder.rglob("*.py")):
            source = path.read_bytes()
            if path.parent.name == "protocols" or _COMPILED_SOURCE.search(source):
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
