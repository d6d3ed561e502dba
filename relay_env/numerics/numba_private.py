"""Every use of Numba's private interfaces. Each is skipped if Numba has changed that interface."""

import contextlib
import sys
from typing import Any

import numba

_NEWEST_TESTED = (0, 68)


def without_reference_counts() -> dict[str, Any]:
    """The compiler option that turns reference counting off, if Numba still has it.

    Kernels never allocate memory, and counting references takes longer than their arithmetic.
    """
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {"_nrt": False} if hasattr(CPUTargetOptions, "_nrt") else {}


def compiled_only_into_callers() -> dict[str, Any]:
    """The compiler option that spares a helper its own optimisation and machine code.

    Numba would make both for each helper, and again for each function above it, though only the
    kernel at the top ever runs. That is about a quarter of the time spent compiling.
    """
    if numba.version_info.short > _NEWEST_TESTED:
        return {}
    from numba.core.compiler import Compiler

    class HelperCompiler(Compiler):
        def compile_extra(self, function: Any) -> Any:
            state, context = self.state, self.state.targetctx
            library = state.library = context.codegen().create_library(function.__qualname__)
            library._optimize_final_module = lambda: None
            library._finalize_final_module = lambda: setattr(library, "_finalized", True)
            state.flags.no_compile = True
            result = super().compile_extra(function)
            # Numba finds a helper's code by its entry point, which must be a built-in function of
            # its own. This one is never called.
            entry_point = object().__sizeof__
            context.insert_user_function(entry_point, result.fndesc, [library])
            return result._replace(entry_point=entry_point)

    return {"pipeline_class": HelperCompiler}


def guard_cache(dispatcher: Any) -> bool:
    """Make a kernel's disk cache safe and quick to read.

    Returns False if that is not possible, and the caller must then compile without a cache.
    """
    try:
        cache = dispatcher._cache
        load, save = cache.load_overload, cache.save_overload
        # Numba imports its whole compiler before it reads, which takes half a second. Code with
        # no reference counts needs none of it. The short cut applies only where it was tested.
        tested = numba.version_info.short <= _NEWEST_TESTED and sys.platform == "linux"
        if tested and without_reference_counts():
            load = getattr(cache, "_load_overload", load)

        def load_checked(*arguments: Any, **keywords: Any) -> Any:
            # Two processes that compile at once can give their entries the same file name, and
            # one protocol would then run another's code.
            with contextlib.suppress(Exception):  # a damaged entry can raise anything
                found = load(*arguments, **keywords)
                if found.signature.args == tuple(arguments[0]):
                    return found
            return None

        def save_if_possible(*arguments: Any, **keywords: Any) -> None:
            with contextlib.suppress(Exception):
                _empty_if_damaged(cache._cache_file)
            with contextlib.suppress(Exception):  # as on a full disk
                save(*arguments, **keywords)

        cache.load_overload, cache.save_overload = load_checked, save_if_possible
    except (AttributeError, TypeError):
        return False
    return True


def _empty_if_damaged(index: Any) -> None:
    """Empty an index that cannot be read. Numba would otherwise fail on it at every save."""
    try:
        index._load_index()
    except Exception:  # a file that a crash cut short can raise anything
        index.flush()
