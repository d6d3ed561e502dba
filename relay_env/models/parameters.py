"""A system model's parameters: setting them, and writing them down as plain data."""

import contextlib
import dataclasses
import inspect
import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from relay_env import checks
from relay_env.checks import InputError, UnknownKeyword
from relay_env.models.definition import SystemModel

ModelSource = type[SystemModel] | SystemModel
_LONGEST_LIST = 1024  # a longer one is no use in a title or a stored description


def settable(source: ModelSource) -> Mapping[str, inspect.Parameter]:
    """The constructor's arguments. An instance has some only if it is a dataclass."""
    if isinstance(source, type):
        return inspect.signature(source).parameters
    return settable(type(source)) if dataclasses.is_dataclass(source) else {}


def takes_any_keyword(source: ModelSource) -> bool:
    return any(each.kind is each.VAR_KEYWORD for each in settable(source).values())


def spelled_as_in(source: ModelSource, given: Mapping[str, Any]) -> dict[str, Any]:
    """These parameters, with names and types as the constructor has them."""
    known = settable(source)
    if takes_any_keyword(source):
        return dict(given)
    for name in given:
        if checks.folded(name) not in map(checks.folded, known):
            raise UnknownKeyword(
                f"Got an unexpected keyword argument {name!r}. {_why_unknown(source, name)}"
            )
    named = checks.known_keys("parameter", given, known)
    return {name: _like(known[name], value) for name, value in named.items()}


def _why_unknown(source: ModelSource, name: str) -> str:
    if not (known := settable(source)):
        return "The model has no parameters. Make it a dataclass."
    if hasattr(source, name):
        return f"The constructor does not take it. In a dataclass, write {name}: float = …"
    return f"Unknown parameter {name!r}. {checks.suggestion(name, known)}"


def _like(argument: inspect.Parameter, value: Any) -> Any:
    """Text from a flag or a file, as the type of the default. As text, "no" would count as true."""
    if not isinstance(value, str):
        return value
    if isinstance(argument.default, bool) or argument.annotation in (bool, "bool"):
        return checks.flag(argument.name, value)
    if isinstance(argument.default, numbers.Real):
        with contextlib.suppress(InputError):
            return from_plain(as_plain(checks.number(argument.name, value, -math.inf, math.inf)))
    return value


def attributes_of(model: SystemModel) -> dict[str, Any]:
    """The model's own attributes, among them any fields that a dataclass keeps in slots."""
    fields: Any = dataclasses.fields(model) if dataclasses.is_dataclass(model) else ()
    return {field.name: getattr(model, field.name, None) for field in fields} | vars(model)


def split_attributes(model: SystemModel) -> tuple[dict[str, Any], dict[str, Any]]:
    """The model's public attributes that strict JSON can hold, as JSON values, and the others."""
    attributes = attributes_of(model)
    plain = _plain_ones({name: value for name, value in attributes.items() if name[0] != "_"})
    return plain, {name: value for name, value in attributes.items() if name not in plain}


def plain_arguments(kind: type[SystemModel], given: Mapping[str, Any]) -> dict[str, Any]:
    """The constructor's arguments, given or by default, as far as strict JSON can hold them."""
    return _plain_ones({name: each.default for name, each in settable(kind).items()} | dict(given))


def _plain_ones(values: Mapping[str, Any]) -> dict[str, Any]:
    plain = {name: as_plain(value) for name, value in values.items()}
    return {name: value for name, value in plain.items() if value is not NotImplemented}


def as_plain(value: Any) -> Any:
    """A number, a text or a list of them as a JSON value. Anything else gives NotImplemented."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if value is None or type(value) in (bool, str):
        return value
    if isinstance(value, numbers.Real):
        if not math.isfinite(value):
            return str(float(value))
        return int(value) if value == int(value) else float(value)  # type: ignore[call-overload]
    if type(value) in (list, tuple) and len(value) <= _LONGEST_LIST:
        items = list(map(as_plain, value))
        return NotImplemented if any(item is NotImplemented for item in items) else items
    return NotImplemented


def from_plain(value: Any) -> Any:
    """Undo `as_plain`, which writes an infinite number as text."""
    if isinstance(value, list):
        return list(map(from_plain, value))
    return float(value) if isinstance(value, str) and value in ("inf", "-inf") else value
