"""A digest of a user's trainer or model in memory: its code, and all that the code refers to.

A digest of its file would not do, since the file may have been edited after the import, and a
notebook has no file. Nor would a digest of its pickle, which holds cell numbers, addresses and
random class ids that vary while the code stays the same.
"""

import contextlib
import copyreg
import functools
import sys
import types
from collections.abc import ItemsView, Iterator, KeysView, Mapping, ValuesView
from typing import Any

import numpy as np

from relay_env.inputs.users_code import SCRIPT_NAMES, instructions, is_users, short_digest

__all__ = ["CodeDigest"]

_PLAIN = (type(None), bool, int, float, complex, str, bytes)
_DEFINITIONS = (types.FunctionType, types.ModuleType, type)
_DICT_VIEWS = (KeysView, ValuesView, ItemsView)
_PICKLE_PROTOCOL = 4
# From Python 3.14 on, a class works out its annotations when they are first read, with a function
# that refers to all of the class's bookkeeping.
_LAZY_ANNOTATIONS = {"__annotate_func__", "__annotations_cache__"}
# Attributes that Python and Pydantic add to a class. They are ignored, because they depend on
# where and when the class was defined.
_BOOKKEEPING = {
    *("__dict__", "__weakref__", "__module__", "__doc__", "__slotnames__", "__firstlineno__"),
    *("__annotations__", "__static_attributes__", "_abc_impl", "__signature__"),
    *("__pydantic_core_schema__", "__pydantic_validator__", "__pydantic_serializer__"),
    *("__pydantic_decorators__", "__pydantic_parent_namespace__", "__pydantic_setattr_handlers__"),
    *_LAZY_ANNOTATIONS,
}


class CodeDigest:
    """The digest of `value`, which is the same in any process and in any cell of a notebook.

    Libraries' functions and classes count only by their names.

    Attributes:
        text: The digest.
        classes: The user's classes that were met.
        late_imports: The modules that the user's functions import when they are called.
        uses_modules: Whether any of the user's code lies outside the script or notebook.
    """

    def __init__(self, value: object) -> None:
        self.classes: list[type] = []
        self.late_imports: set[str] = set()
        self.uses_modules = False
        # Digests by `id`. Each object is kept too, so that Python cannot reuse its id.
        self._seen: dict[int, tuple[object, str]] = {}
        # Functions, classes and modules refer to one another in chains too long for recursion.
        # So each is numbered when it is first met, and queued here to be digested later.
        self._definitions: list[object] = []
        digests = [self._digest(value)]
        for definition in self._definitions:  # The loop's body appends to this list.
            digests.append(self._digest_of_parts(definition))
        self.text = short_digest(" ".join(digests).encode())

    @property
    def dialect(self) -> str:
        """Digests can be compared only if this is the same, as each Python has its own bytecode.

        Lazy annotations are marked, since an earlier release let them make its digests vary.
        """
        python = f"{sys.version_info.major}.{sys.version_info.minor}"
        is_lazy = any(vars(kind).get("__annotate_func__") for kind in self.classes)
        return f"{python}, annotated" if is_lazy else python

    def _digest(self, value: object) -> str:
        if type(value) in _PLAIN:
            return short_digest(repr(value).encode())
        if id(value) in self._seen:
            return self._seen[id(value)][1]
        if isinstance(value, _DEFINITIONS):
            self._definitions.append(value)
            digest = f"definition {len(self._definitions)}"
        else:
            self._seen[id(value)] = value, "a reference back to an enclosing object"
            digest = self._digest_of_parts(value)
        self._seen[id(value)] = value, digest
        return digest

    def _digest_of_parts(self, value: object) -> str:
        parts = [type(value).__name__, *map(self._digest, self._parts(value))]
        return short_digest(" ".join(parts).encode())

    def _parts(self, value: Any) -> list[Any]:
        """The values that determine how `value` behaves. Each is digested in its turn."""
        if type(value) in (list, tuple) or isinstance(value, _DICT_VIEWS):
            return list(value)
        if isinstance(value, set | frozenset):
            return sorted(map(self._digest, value))
        if type(value) in (dict, types.MappingProxyType):
            return list(value.items())
        if isinstance(value, types.CodeType):
            counts = value.co_argcount, value.co_kwonlyargcount
            steps = value.co_code, value.co_exceptiontable
            return [steps, value.co_consts, value.co_names, value.co_varnames, counts]
        if isinstance(value, types.FunctionType):
            return self._parts_of_function(value)
        if isinstance(value, types.MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, classmethod | staticmethod):
            return [value.__func__]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, types.ModuleType):
            if not self._is_users_code(vars(value)):
                return [value.__name__]
            return sorted(item for item in vars(value).items() if not item[0].startswith("__"))
        if isinstance(value, type):
            return self._parts_of_class(value)
        # A decorator of the user's, or a partial, has settings beside the function that it wraps.
        has_settings = isinstance(value, functools.partial) or self._is_users_class(type(value))
        return _parts_of_instance(value, has_settings)

    def _parts_of_function(self, function: types.FunctionType) -> list[Any]:
        enclosed = []
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # The variable may have no value yet.
                enclosed.append(cell.cell_contents)
        if not self._is_users_code(function.__globals__):
            # A library's decorator may hold the user's function in its closure. Other objects in
            # the closure are skipped, since they may be caches that change as the code runs.
            wrapped = [each for each in enclosed if isinstance(each, (*_PLAIN, types.FunctionType))]
            return [function.__globals__.get("__name__"), function.__qualname__, wrapped]
        named = {}
        for step in instructions(function.__code__):
            if step.opname == "IMPORT_NAME":
                self.late_imports.add(step.argval or function.__globals__.get("__package__") or "")
            elif step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and not step.argval.startswith("__"):
                named[step.argval] = function.__globals__.get(step.argval)
        defaults = function.__defaults__, function.__kwdefaults__
        return [function.__code__, defaults, enclosed, named, vars(function)]

    def _parts_of_class(self, kind: type) -> list[Any]:
        if not self._is_users_class(kind):
            return [kind.__module__, kind.__qualname__]
        self.classes.append(kind)
        members = sorted(item for item in vars(kind).items() if item[0] not in _BOOKKEEPING)
        return [kind.__name__, kind.__bases__, type(kind), members]

    def _is_users_class(self, kind: type) -> bool:
        home = sys.modules.get(kind.__module__)
        return kind.__module__ in SCRIPT_NAMES or not home or self._is_users_code(vars(home))

    def _is_users_code(self, module_variables: Mapping[str, Any]) -> bool:
        """Whether code with these globals is the user's. This also updates `uses_modules`."""
        if module_variables.get("__name__") in SCRIPT_NAMES:
            return True
        self.uses_modules |= is_users(module_variables)
        return is_users(module_variables)


def _parts_of_instance(value: Any, has_settings: bool) -> list[Any]:
    """An object's state, as pickle would save it. Arrays and tensors count by their values."""
    kind = type(value)
    if "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor):
        return [str(value.dtype), value.detach().cpu().to_dense().cdouble().numpy()]
    if kind is np.ndarray and not value.dtype.hasobject:
        return [str(value.dtype), value.shape, short_digest(value.tobytes())]
    if hasattr(value, "_random_state") and hasattr(value, "_updated_ctor_param"):
        # A SciPy distribution holds NumPy's global generator, whose state is no part of its law.
        made_from = value._updated_ctor_param()
        return [kind, {key: made_from[key] for key in made_from if key != "seed"}]
    try:
        if not has_settings and callable(value) and hasattr(value, "__wrapped__"):
            return [kind, value.__wrapped__]  # For example, functools.cache or Numba's jit.
        reduce = copyreg.dispatch_table.get(kind)
        recipe = reduce(value) if reduce else value.__reduce_ex__(_PICKLE_PROTOCOL)
        if isinstance(recipe, str):
            return [recipe]
        return [list(part) if isinstance(part, Iterator) else part for part in recipe]
    except Exception:  # What cannot be pickled, such as a lock or a file, counts by its type.
        return [kind]
