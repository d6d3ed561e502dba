"""Make the very model that a user means, or refuse.

A constructor may convert its arguments, say from dB to a ratio. So a model's attributes cannot be
taken for its arguments: passing them in again would convert them twice.
"""

import copy
import functools
import inspect
from collections.abc import Collection, Mapping
from typing import Any

from relay_env.checks import InputError
from relay_env.inputs.code_digest import CodeDigest
from relay_env.models.calling import explained
from relay_env.models.definition import SystemModel
from relay_env.models.parameters import ModelSource, as_plain, attributes_of, settable


def instance_of(source: ModelSource, arguments: Mapping[str, Any]) -> SystemModel:
    """A copy of an instance, or a class's instance. Later edits of the user's objects miss it."""
    try:
        source, arguments = copy.deepcopy((source, arguments))
        return source(**arguments) if isinstance(source, type) else source
    except InputError:
        raise
    except Exception as error:
        raise explained(error, "While making a copy of the system model") from error


def changed_arguments(model: SystemModel, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments with which an instance's class makes that instance, but for `changes`."""
    kind = type(model)
    attributes = {
        name: value
        for name, value in attributes_of(model).items()
        if not isinstance(getattr(kind, name, None), functools.cached_property)
    }
    remedy = f"Pass the class, as system_model={kind.__name__}, and give its parameters by name."
    return arguments_behind(kind, attributes, changes, remedy) | dict(changes)


def arguments_behind(
    kind: type[SystemModel], attributes: Mapping[str, Any], changes: Mapping[str, Any], remedy: str
) -> dict[str, Any]:
    """Find arguments from which `kind` makes a model with these attributes, by trying them.

    Args:
        kind: The model's class.
        attributes: Those of a model whose arguments are not known.
        changes: Arguments that are about to be replaced, so that their old values do not matter.
        remedy: What to tell the user if no arguments are found.

    Raises:
        InputError: If no arguments give the attributes, or if several do and it matters which.
    """
    known = settable(kind)
    own = {name: attributes[name] for name in known if name in attributes}
    # A constructor may need an argument that only the changes have.
    needed = {n: v for n, v in changes.items() if n in known and known[n].default is known[n].empty}

    def missed(arguments: Mapping[str, Any]) -> list[str]:
        made = _attributes_from(kind, needed | dict(arguments))
        return [name for name in _differing(attributes, made) if name not in changes]

    converted = missed(own)
    unconverted = {name: value for name, value in own.items() if name not in converted}
    found = next((each for each in (own, unconverted) if not missed(each)), None)
    if found is None:
        raise InputError(
            f"There is no telling which arguments gave {kind.__name__} its {', '.join(converted)}: "
            f"its constructor converts them, or they were set later. {remedy}"
        )
    # A default such as None may be filled in from other arguments, and should then follow them.
    for name in [n for n in found if n not in changes and not _is_same(own[n], known[n].default)]:
        others = {other: value for other, value in found.items() if other != name}
        if changes and not missed(others):
            kept, filled = (
                _attributes_from(kind, each | dict(changes)) for each in (found, others)
            )
            if _differing(kept, filled):
                raise InputError(
                    f"There is no telling whether {kind.__name__} was given its {name}, or worked "
                    f"it out from {', '.join(changes)}. {remedy}"
                )
    return found


def check_class_is_heeded(model: SystemModel, given: Collection[str]) -> None:
    """Refuse a model whose inherited constructor passes over what its class says.

    Args:
        model: The model as it was made.
        given: The names of the arguments that it is known to have been given.
    """
    kind = type(model)
    maker = next(each for each in kind.__mro__ if "__init__" in vars(each))
    skips_it = maker is object or (_is_decorated(maker) and not hasattr(maker, "__post_init__"))
    if skips_it and hasattr(kind, "__post_init__"):
        raise InputError(
            f"Nothing calls the __post_init__ of {kind.__name__}. Put @dataclasses.dataclass "
            "above the class."
        )
    defaults = {name: each.default for name, each in settable(kind).items()}
    for name, used in (defaults | attributes_of(model)).items():
        if name not in given and _is_set_only_in_class(kind, name):
            stated = getattr(kind, name)
            if not _is_same(stated, used) and _is_overwritten(model, name):
                raise InputError(
                    f"{kind.__name__} sets {name} = {stated!r}, but the constructor that it "
                    f"inherits uses {used!r}. Put @dataclasses.dataclass above the class and give "
                    f"the field a type, as in {name}: float = …, or set it in a constructor."
                )


def _is_decorated(kind: type) -> bool:
    """Whether this class itself was made a dataclass, and does not just inherit from one."""
    return "__dataclass_fields__" in vars(kind)


def _is_set_only_in_class(kind: type, name: str) -> bool:
    """Whether a class's body gives `name` a value, below every constructor that could set it."""
    is_field = name in getattr(kind, "__dataclass_fields__", ())
    for each in kind.__mro__:
        if _is_decorated(each):
            may_set = name in inspect.get_annotations(each)
        else:
            may_set = "__init__" in vars(each)
        if may_set or ("__post_init__" in vars(each) and not is_field):
            return False
        if name in vars(each):
            return not hasattr(vars(each)[name], "__get__")  # a method or a property is no value
    return False


def _is_overwritten(model: SystemModel, name: str) -> bool:
    """Whether the model's `name` is what its constructor sets without reading the class's."""
    kind, attributes, reads = type(model), attributes_of(model), []

    class Watched:
        def __get__(self, instance: object, owner: type) -> Any:
            reads.append(name)
            return getattr(kind, name)

    others = {n: attributes[n] for n in settable(kind) if n in attributes and n != name}
    made = _attributes_from(type(kind.__name__, (kind,), {name: Watched()}), others)
    return bool(made) and not reads and _is_same(made.get(name), attributes.get(name))


def _attributes_from(kind: type[SystemModel], arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes that these arguments give. There are none if the constructor refuses them."""
    try:
        return attributes_of(instance_of(kind, arguments))
    except InputError:
        return {}


def _differing(wanted: Mapping[str, Any], found: Mapping[str, Any]) -> list[str]:
    return [name for name in wanted if name not in found or not _is_same(wanted[name], found[name])]


def _is_same(first: object, second: object) -> bool:
    """Equality for any values. Plain data compare as stored, so that [4] equals (4.0,)."""
    if (plain := as_plain(first)) is not NotImplemented:
        return plain == as_plain(second)
    return CodeDigest(first).text == CodeDigest(second).text
