"""Turn values that people type into numbers and names, or say what is wrong with them."""

import contextlib
import difflib
import importlib
import math
import numbers
import re
import reprlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

__all__ = [
    "PLAIN_SIGNS",
    "InputError",
    "blaming",
    "folded",
    "import_named",
    "is_list",
    "known_keys",
    "number",
    "number_list",
    "one_of",
    "refuse",
    "suggestion",
    "whole_number",
]


# Dashes and spaces that arrive with text copied from a PDF or a word processor.
PLAIN_SIGNS = str.maketrans(dict.fromkeys("−–‑‐—", "-") | dict.fromkeys("\xa0\u202f\u2009", " "))
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?|nan)", re.I | re.A)
_BRIEF = reprlib.Repr()
_BRIEF.maxstring = _BRIEF.maxother = 200

BUFFER_RANGE = (1e-9, 1e9)  # beyond it, a float32 observation cannot hold the level


class InputError(ValueError):
    """Input that cannot be used. The message names the field, the value and the remedy."""


class UnknownKeyword(InputError, TypeError):
    """An unknown keyword argument.

    TorchRL passes `frameskip`, and retries without it only on a TypeError with Python's usual
    wording.
    """


def refuse(field: str, value: object, remedy: str) -> InputError:
    """The error to raise for a bad value. It reads "field = value: remedy"."""
    return InputError(f"{field} = {_BRIEF.repr(value)}: {remedy}")


@contextlib.contextmanager
def blaming(source: object) -> Iterator[None]:
    """Start the message of any `InputError` in the block with `source`, a file or a policy."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from error


def number(
    field: str, value: object, low: float = -math.inf, high: float = math.inf, hint: str = ""
) -> float:
    """`value` as a float in [low, high]. A number in quotes counts as that number."""
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    if isinstance(value, str):
        text = value.translate(PLAIN_SIGNS).replace("∞", "inf").strip()
        if not _NUMBER.fullmatch(text):
            raise refuse(field, value, "give one number, with a decimal point and no unit.")
        value = float(text)
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value != value:
        raise refuse(field, value, "give one number.")
    if isinstance(value, int) and value.bit_length() > 1000:
        raise InputError(f"{field} is too large a number.")
    if not low <= float(value) <= high:
        raise refuse(field, value, f"it must be from {low:,.10g} to {high:,.10g}. {hint}".strip())
    return float(value) + 0.0  # adding 0.0 turns −0.0 into 0.0


def whole_number(field: str, value: object, low: int, high: int) -> int:
    """`value` as an int in [low, high]."""
    result = number(field, value, low, high)
    if not result.is_integer():
        raise refuse(field, value, "give a whole number.")
    return int(result)


def buffer_size(field: str, value: object) -> float:
    """`value` as a buffer's size in bits per symbol. It may be 0 or infinite."""
    size = number(field, value, 0, math.inf, "A buffer cannot be negative.")
    if size in (0, math.inf):
        return size
    return number(field, size, *BUFFER_RANGE, "Use 0 for no buffer, inf for no limit.")


def flag(field: str, value: object) -> bool:
    """`value` as a bool. Text such as "no" is read for its meaning."""
    words = {"true": True, "yes": True, "on": True, "1": True}
    words |= {"false": False, "no": False, "off": False, "0": False}
    if folded(value) not in words:
        raise refuse(field, value, "give true or false.")
    return words[folded(value)]


def is_list(value: object) -> bool:
    """Whether `value` holds several values: a list, a tuple, a range or an array."""
    return isinstance(value, list | tuple | range) or np.ndim(value) > 0  # type: ignore[arg-type]


def number_list(
    field: str, value: Any, longest: int, low: float, high: float, hint: str = ""
) -> tuple[float, ...]:
    """One number or up to `longest`, as a tuple of floats in [low, high]."""
    values = value if is_list(value) else [value]
    if not 1 <= len(values) <= longest:
        raise InputError(f"{field} has {len(values):,} values: give from 1 to {longest:,}.")
    return tuple(number(field, item, low, high, hint) for item in values)


def suggestion(name: object, known: Iterable[str]) -> str:
    """Sentences that offer the known name nearest to `name`, and list all of them."""
    known = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1, cutoff=0.5)
    guess = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{guess}Valid names: {', '.join(known)}."


def one_of(field: str, value: object, known: Collection[str]) -> str:
    """The name in `known` that `value` spells, in any letter case and with - or _ or a space.

    An exact name comes first, since a user's P and p may both be known.
    """
    alike = [name for name in known if folded(name) == folded(value)]
    if not alike:
        raise InputError(f"Unknown {field} {value!r}. {suggestion(value, known)}")
    names = {name for name in alike if name == value} or set(alike)
    if len(names) > 1:
        raise InputError(f"The {field} {value!r} could be {' or '.join(alike)}. Spell it exactly.")
    return names.pop()


def known_keys(kind: str, mapping: Mapping[Any, Any], known: Collection[str]) -> dict[str, Any]:
    """A copy of `mapping` whose keys are spelled as in `known`."""
    result: dict[str, Any] = {}
    for key, value in mapping.items():
        name = one_of(kind, key, known)
        if name in result:
            raise InputError(f"The {kind} {name!r} is given twice, once as {key!r}. Keep one.")
        result[name] = value
    return result


def folded(name: object) -> str:
    """A name in the one spelling by which names are compared."""
    return re.sub(r"[-_ ]", "_", str(name).translate(PLAIN_SIGNS).strip().lower())


def import_named(field: str, name: str) -> Any:
    """The object that `module:attribute` names."""
    module_name, _, attribute = name.partition(":")
    if not all(part.isidentifier() for part in [*module_name.split("."), attribute]):
        raise refuse(
            field, name, "write it as module:name, where name is defined in the file module.py."
        )
    try:
        module = importlib.import_module(module_name)
    except SystemExit as error:
        remedy = (
            f"importing {module_name} ended the program ({error!r}), as a parse_args() or "
            'sys.exit() at its top level does. Move that under `if __name__ == "__main__":`.'
        )
        raise refuse(field, name, remedy) from error
    except Exception as error:
        remedy = f"importing it failed ({error!r})."
        if isinstance(error, ImportError):
            remedy += " The module must lie in the current folder or be installed."
        raise refuse(field, name, remedy) from error
    if not hasattr(module, attribute):
        public = [member for member in vars(module) if not member.startswith("_")]
        raise refuse(field, name, f"the module has no such name. {suggestion(attribute, public)}")
    return getattr(module, attribute)
