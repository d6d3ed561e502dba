"""Every public name has a docstring that names its parameters, and those have real types."""

import ast
import functools
import inspect
import re
import textwrap
from typing import Any

import pytest
from surface import PACKAGES

OURS = tuple(package.__name__ for package in PACKAGES)


def is_ours(value):
    return (getattr(value, "__module__", None) or "").startswith(OURS)


def function_in(member):
    """The function behind a property, a class method or a static method."""
    if isinstance(member, property):
        return member.fget
    if isinstance(member, functools.cached_property):
        return member.func
    return getattr(member, "__func__", member)


def written_docstring(value):
    """The docstring in the source. A dataclass that has none is given its signature as one."""
    if not inspect.isclass(value):
        return value.__doc__ or ""
    return ast.get_docstring(ast.parse(textwrap.dedent(inspect.getsource(value))).body[0]) or ""


def public_names(package):
    """Each public function, class and method: its name, itself, and the class that it is in."""
    for name in package.__all__:
        value = getattr(package, name)
        if not (is_ours(value) and (inspect.isclass(value) or inspect.isroutine(value))):
            continue
        yield name, value, None
        for owner in filter(is_ours, getattr(value, "__mro__", ())):
            for method, member in vars(owner).items():
                is_in_use = inspect.getattr_static(value, method, None) is member
                function = function_in(member)
                is_public = not method.startswith("_") and inspect.isfunction(function)
                if is_in_use and is_public and is_ours(function):
                    yield f"{name}.{method}", function, owner


def named_parameters(value):
    try:
        parameters = inspect.signature(value).parameters.values()
    except ValueError:  # an exception class that has Python's own constructor
        return []
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return [p for p in named if p.name not in ("self", "cls") and not p.name.startswith("_")]


def faults(name, value, owner):
    text = written_docstring(value)
    if not text:
        yield f"{name} has no docstring"
    if owner:
        text += " " + written_docstring(owner)
    elif inspect.isclass(value) and is_ours(value.__init__):
        text += " " + (value.__init__.__doc__ or "")
    for parameter in named_parameters(value):
        if not re.search(rf"\b{parameter.name}\b", text):
            yield f"{name} does not describe {parameter.name}"
        if parameter.annotation in (Any, "Any"):
            yield f"{name} takes {parameter.name} as Any"


@pytest.mark.parametrize("package", PACKAGES, ids=OURS)
def test_public_names_are_described_and_typed(package):
    found = [fault for each in public_names(package) for fault in faults(*each)]
    assert not found, "\n".join(found)


def test_each_kind_of_fault_is_caught():
    def careless(frames: Any, *args: Any, **kwargs: Any):
        pass

    assert list(faults("f", careless, None)) == [
        "f has no docstring",
        "f does not describe frames",
        "f takes frames as Any",
    ]
