"""A system model as it was when a user named it, and how to tell whether it has changed since."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, Self

import cloudpickle
import numpy as np

from relay_env import checks
from relay_env.checks import InputError
from relay_env.inputs.code_digest import CodeDigest
from relay_env.inputs.users_code import SCRIPT_NAMES, forget_edited_imports, recording_imports
from relay_env.models import making
from relay_env.models import parameters as model_parameters
from relay_env.models.definition import SystemModel
from relay_env.models.layout import Layout
from relay_env.models.parameters import ModelSource
from relay_env.models.reading import Checked, checked_model
from relay_env.models.selection import RelaySelection

_SHIPPED = "relay_env:RelaySelection"
_AGAIN = "Give them again, as --parameter name=value, or in Python pass an instance."
_TOLERANCE = 1e-8  # allows for another processor's rounding


class NamedModel:
    """A system model with its parameters set. It is equal to another only if nothing differs.

    One that is read from a file has no code. It can describe its network, but it gives no rates.

    Attributes:
        name: Its class, as module:name.
        parameters: Those of its attributes that are plain data.
        arguments: What its constructor was given, as plain data. It is None if they are not
            known, or if `parameters` shows them all as they were.
        unstored: The names of its arguments that are not plain data, such as a dict or a function.
        layout: Its links, buffers and transmissions.
        rates: Two weighted means of its rates on a fixed sample of frames.
        code: A digest of its code and of the values that the code reads, by Python's version.
        shift_db: What has been added to each link's mean SNR in `layout`.
        source: The class or the instance that was named, or None if there is no code.
    """

    name: str
    parameters: dict[str, Any]
    arguments: dict[str, Any] | None = None
    unstored: Sequence[str] = ()
    layout: Layout
    rates: list[float]
    code: dict[str, str]
    source: ModelSource | None = None
    shift_db: float = 0.0
    _checked: Checked | None = None
    _given: Mapping[str, Any] = {}

    @classmethod
    def of(cls, source: object, parameters: Mapping[str, Any]) -> Self:
        """From a class, an instance or module:name, with values for its constructor."""
        named, source = cls(), resolved(source)
        named._given = given = model_parameters.spelled_as_in(source, parameters)
        named.source = source if isinstance(source, type) else making.instance_of(source, {})
        if given and not isinstance(source, type):
            given, source = making.changed_arguments(source, given), type(source)
        model = making.instance_of(source, given)
        making.check_class_is_heeded(model, named._given)
        kind = type(model)
        named.name = _SHIPPED if kind is RelaySelection else f"{kind.__module__}:{kind.__name__}"
        named.parameters, others = model_parameters.split_attributes(model)
        if source is kind:
            arguments = model_parameters.plain_arguments(kind, given)
            is_shown = arguments.items() <= named.parameters.items()
            if not (is_shown and arguments.keys() <= model_parameters.settable(kind).keys()):
                named.arguments = arguments
            named.unstored = [name for name in given if name not in arguments]
        else:
            named.unstored = [name for name in model_parameters.settable(kind) if name in others]
        digest = CodeDigest([kind, others])
        named.code = {digest.dialect: digest.text}
        named._try(model, 0.0)
        return named

    def _try(self, model: SystemModel, shift_db: float) -> None:
        self._checked = checked = checked_model(model, shift_db)
        self.layout, self.rates, self.shift_db = checked.layout, checked.summary(), shift_db

    def shifted(self, shift_db: float) -> "NamedModel":
        """The model with so many dB on each link's stated mean. One with no code stays as it is."""
        if shift_db == self.shift_db or self._checked is None:
            return self
        twin = NamedModel()
        vars(twin).update(vars(self))
        twin._try(self._checked.model, shift_db)
        return twin

    @classmethod
    def from_dict(cls, name: str, parameters: Mapping[str, Any], stored: Mapping[str, Any]) -> Self:
        """From the entries of `to_dict`. No code is imported."""
        named = cls()
        named.name, named.parameters = name, dict(parameters)
        named.layout, named.arguments = Layout.from_dict(stored), stored.get("arguments")
        named.unstored = stored.get("unstored", ())
        named.shift_db = stored.get("shift_db", 0.0)
        named.rates, named.code = list(stored.get("rates", ())), dict(stored.get("code", {}))
        return named

    def to_dict(self) -> dict[str, Any]:
        """As strict JSON values. The model that we ship needs only its settings."""
        if self.is_relay_selection:
            return {"system_model": self.name, **self.parameters}
        description = self.layout.to_dict() | {"rates": self.rates, "code": self.code}
        if self.arguments is not None:
            description["arguments"] = self.arguments
        if self.shift_db:
            description["shift_db"] = self.shift_db
        if self.unstored:
            description["unstored"] = self.unstored
        return {
            "system_model": self.name,
            "parameters": self.parameters,
            "description": description,
        }

    @property
    def is_relay_selection(self) -> bool:
        return self.name == _SHIPPED

    @property
    def title(self) -> str:
        return "Relay selection" if self.is_relay_selection else self.name.partition(":")[2]

    @property
    def checked(self) -> Checked:
        """The code that gives its rates."""
        if self._checked is not None:
            return self._checked
        remedy = f"Name it again: --system-model {self.name} (system_model= in Python)."
        if self.name.partition(":")[0] in SCRIPT_NAMES:
            remedy = "It was defined in a script or a notebook. Define it again, and pass it as "
            remedy += "system_model=, or put it in a file and give --system-model module:name."
        raise InputError(
            f"This needs the model {self.title}, and a stored run never imports code. {remedy}"
        )

    def with_parameters(self, changes: Mapping[str, Any]) -> "NamedModel":
        source = self.source or self.checked.model  # which refuses, if there is no code
        changes = model_parameters.spelled_as_in(source, changes)
        return NamedModel.of(source, {**self._given, **changes})

    def replaced_by(self, source: ModelSource, changes: Mapping[str, Any]) -> "NamedModel":
        """Another model. If it is a class of this one's name, it takes over these parameters."""
        changes, kept = model_parameters.spelled_as_in(source, changes), {}
        if isinstance(source, type) and source.__name__ == self.name.partition(":")[2]:
            kept = self._arguments_for(source, changes)
            lost = [name for name in self.unstored if name not in changes]
            if lost and self.differences_from(NamedModel.of(source, kept).shifted(self.shift_db)):
                raise InputError(
                    f"{self.title} was given {', '.join(lost)}, which a run cannot store. {_AGAIN}"
                )
        return NamedModel.of(source, kept | changes)

    def _arguments_for(self, kind: type[SystemModel], changes: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments that make this model again from its class, less those at their defaults."""
        known = model_parameters.settable(kind)
        stored = self.parameters if self.arguments is None else self.arguments
        values = {n: model_parameters.from_plain(stored[n]) for n in stored}
        if self.arguments is None or not model_parameters.takes_any_keyword(kind):
            values = {name: values[name] for name in known if name in values}
        defaults = model_parameters.plain_arguments(kind, {})
        others = {n: v for n, v in values.items() if (n, stored[n]) not in defaults.items()}
        if self.arguments is not None or not others:
            return others
        found = making.arguments_behind(kind, values, changes, _AGAIN)
        return {name: others[name] for name in others if name in found}

    def differences_from(self, other: "NamedModel") -> list[str]:
        """Phrases for what makes `other`, called 'here', behave differently, code aside."""
        for ours, theirs in (
            (self.parameters, other.parameters),
            (self.layout.links, other.layout.links),
            (self.layout.buffers, other.layout.buffers),
            (self.layout.variables, other.layout.variables),
            (self.layout.events, other.layout.events),
        ):
            changed = [name for name in ours if theirs.get(name, ours[name]) != ours[name]]
            if changed:
                return [f"{name} = {ours[name]} (here {theirs[name]})" for name in changed]
        if self.layout.to_dict() != other.layout.to_dict() or self._order != other._order:
            return ["other links, buffers, variables, limits or transmissions"]
        is_same = len(self.rates) == len(other.rates)
        is_same = is_same and np.allclose(self.rates, other.rates, rtol=_TOLERANCE, atol=0)
        return [] if is_same else [f"other rates: {other.title} has been edited"]

    def has_other_code_than(self, other: "NamedModel") -> bool:
        """Whether the code is known to differ, which may change rates in rare frames only."""
        return any(other.code.get(python, digest) != digest for python, digest in self.code.items())

    @property
    def _order(self) -> tuple[list[str], list[str]]:
        return list(self.layout.links), self.layout.state_names

    @property
    def _identity(self) -> tuple[str, bool]:
        return json.dumps([self.to_dict(), self.code]), self._checked is None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, NamedModel) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(f'{n}={v!r}' for n, v in self.parameters.items())})"

    def __deepcopy__(self, memo: dict) -> Self:
        return self

    def __getstate__(self) -> bytes:
        """Plain pickle cannot send a class that a notebook defines to another process."""
        return cloudpickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))


def resolved(source: object) -> ModelSource:
    """The class or instance that `source` is, or that it names as module:name."""
    found = source
    if isinstance(source, str):
        forget_edited_imports()
        with recording_imports():
            found = checks.import_named("system_model", source.strip())
    if isinstance(found, SystemModel) or (
        isinstance(found, type) and issubclass(found, SystemModel)
    ):
        return found
    remedy = "give a subclass of relay_env.SystemModel, an instance of one, or its module:name."
    raise checks.refuse("system_model", source, remedy)
