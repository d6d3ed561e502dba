"""Find the objects that a user's function or object refers to, other than its arguments."""

import contextlib
import functools
import types
from collections.abc import Mapping
from typing import Any

from relay_env.inputs.users_code import instructions


def held_by(policy: Any) -> list[Any]:
    """The values of an object's attributes, and of the outer variables that its code names."""
    if isinstance(policy, functools.partial):
        return [*policy.args, *policy.keywords.values(), *held_by(policy.func)]
    if isinstance(policy, types.MethodType):
        return [policy.__self__, *_attributes(policy.__self__), *held_by(policy.__func__)]
    if not isinstance(policy, types.FunctionType):
        return _attributes(policy)
    enclosed = map(_contents, policy.__closure__ or ())
    return [*enclosed, *_globals_named(policy).values(), *(policy.__defaults__ or ())]


def seeing_copies(function: types.FunctionType, copies: Mapping[int, Any]) -> types.FunctionType:
    """The function, with each outer variable that `copy.deepcopy` has copied set to its copy.

    `deepcopy` leaves functions alone, so a lambda in a copied wrapper would read the original.

    Args:
        function: The original, which is not changed.
        copies: The memo of `deepcopy`, which has each copy under the id of its original.
    """
    if not any(id(value) in copies for value in held_by(function)):
        return function
    named = {name: copies.get(id(value), value) for name, value in _globals_named(function).items()}
    cells = tuple(
        types.CellType(copies[id(_contents(cell))]) if id(_contents(cell)) in copies else cell
        for cell in function.__closure__ or ()
    )
    defaults = tuple(copies.get(id(value), value) for value in function.__defaults__ or ())
    twin = types.FunctionType(
        function.__code__, function.__globals__ | named, function.__name__, defaults, cells
    )
    twin.__kwdefaults__ = function.__kwdefaults__
    return twin


def _attributes(value: Any) -> list[Any]:
    return list(getattr(value, "__dict__", {}).values())


def _contents(cell: types.CellType) -> Any:
    with contextlib.suppress(ValueError):  # The variable has no value yet.
        return cell.cell_contents
    return None


def _globals_named(function: types.FunctionType) -> dict[str, Any]:
    steps = instructions(function.__code__)
    names = (step.argval for step in steps if step.opname == "LOAD_GLOBAL")
    return {name: function.__globals__[name] for name in names if name in function.__globals__}
