"""A system model and its channel, which stand where a two-way network has a `Scenario`."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from relay_env import checks
from relay_env.checks import InputError, refuse
from relay_env.inputs.files import read_toml
from relay_env.models.named import NamedModel
from relay_env.models.parameters import from_plain
from relay_env.numerics.arrays import Floats
from relay_env.scenario.channel_settings import SHADOWING_FIELDS, WHOLE_TRACE, ChannelSettings
from relay_env.scenario.fields import Scenario
from relay_env.scenario.loading import PRESETS

CHANNEL_FIELDS: tuple[str, ...] = (
    "correlation",
    "rician_k",
    "csi_delay",
    "delay_penalty",
    "channel",
)
CHANNEL_FIELDS += SHADOWING_FIELDS
_KEYS = (*CHANNEL_FIELDS, "trace", "trace_span", "system_model", "parameters", "description")


@dataclasses.dataclass(frozen=True, kw_only=True)
class ModelScenario(ChannelSettings):
    """The fields after the first mean what they do in `Scenario`. A model plays no trace."""

    system_model: NamedModel = dataclasses.field()  # with no default, unlike the base class's
    correlation: float = 0.0
    rician_k: float | tuple[float, ...] = 0.0
    csi_delay: int = 0
    delay_penalty: float = 0.0
    trace: Any = None
    trace_span: tuple[float, float] = WHOLE_TRACE
    channel: Any = None
    shadowing_db: float = 0.0
    show_means: bool = False
    shadowing_draw: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        if self.trace is not None:
            raise refuse("trace", self.trace, "a system model plays no trace. Write a channel.")
        self._check_channel_fields(links=len(self.mean_gains))
        self._set("trace_span", WHOLE_TRACE)

    @property
    def mean_gains(self) -> Floats:
        """Each link's linear mean SNR."""
        return 10 ** (np.array(list(self.system_model.layout.links.values())) / 10)

    @property
    def size_in_words(self) -> str:
        layout = self.system_model.layout
        counts = len(layout.links), len(layout.buffers), len(layout.actions)
        shown = ", with the means shown" * self.show_means
        return "{} links, {} buffers and {} transmissions".format(*counts) + shown

    def replace(self, **changes: Any) -> "ModelScenario":
        """A checked copy with these fields, or these parameters of the model, changed."""
        fields, parameters = _sorted_out(changes)
        model = self.system_model
        if (source := fields.pop("system_model", None)) is not None:
            is_made = isinstance(source, NamedModel)
            model = source if is_made else model.replaced_by(source, parameters)
            parameters = parameters if is_made else {}
        model = model.with_parameters(parameters) if parameters else model
        _check_unambiguous(model, fields)
        return dataclasses.replace(self, system_model=model, **fields)

    def one_frame(self) -> "ModelScenario":
        """A copy with only what the distribution of one frame's rates depends on."""
        return dataclasses.replace(self, delay_penalty=0, correlation=0, csi_delay=0)

    def differences_from(self, other: "ModelScenario") -> list[str]:
        """A phrase for each way in which `other`, called 'here', has another model."""
        found = self.system_model.differences_from(other.system_model)
        return found + self._shadowing_differences(other)

    def to_dict(self) -> dict[str, Any]:
        """The model's description and the fields, as strict JSON values."""
        return self.system_model.to_dict() | self._as_json(_KEYS[:-3])


def names_a_model(scenario: object, fields: Mapping[str, Any]) -> bool:
    """Whether these arguments of `Network` have a system model in them."""
    if isinstance(scenario, ModelScenario):
        return True
    if isinstance(scenario, str | os.PathLike) and Path(scenario).suffix:
        scenario = read_toml(Path(scenario).expanduser(), "scenario")
    given = {**scenario, **fields} if isinstance(scenario, Mapping) else fields
    return any(checks.folded(key) == "system_model" and given[key] is not None for key in given)


def load_model_scenario(
    scenario: object, fields: Mapping[str, Any], default_model: type | None = None
) -> ModelScenario:
    """Like `load_scenario`. A key that is not a field is one of the model's parameters."""
    if isinstance(scenario, ModelScenario):
        return scenario.replace(**fields) if fields else scenario
    if isinstance(scenario, Scenario) or str(scenario).strip().lower() in PRESETS:
        raise refuse("scenario", scenario, "it is a two-way network, and not a system model.")
    if isinstance(scenario, str | os.PathLike):
        path = Path(scenario).expanduser()
        table = read_toml(path, "scenario")
        with checks.blaming(path):
            if "scenario" in table:
                raise refuse("scenario", table["scenario"], "a model's file starts from no other.")
            return load_model_scenario(table, fields, default_model)
    if not isinstance(scenario, Mapping | None):
        raise refuse(
            "scenario", scenario, "give a TOML file or a mapping. For a model, give system_model=."
        )
    inside = dict(scenario or {})
    if "scenario" in inside:
        return load_model_scenario(inside.pop("scenario"), inside | dict(fields), default_model)
    (first, stored), (later, parameters) = _sorted_out(inside), _sorted_out(fields)
    if description := first.pop("description", None):
        first["system_model"] = NamedModel.from_dict(first["system_model"], stored, description)
        return ModelScenario(**first).replace(**fields)
    chosen = first | later
    source = chosen.pop("system_model", None) or default_model
    if source is None:
        raise InputError(
            "Name your model: system_model=MyModel() in Python, or --system-model module:name."
        )
    stored = {name: from_plain(value) for name, value in stored.items()}
    model = NamedModel.of(source, stored | parameters)
    _check_unambiguous(model, later)
    return ModelScenario(system_model=model, **chosen)


def _sorted_out(given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The fields among these keys, and the model's parameters, which may also be in a table."""
    parameters = {key: given[key] for key in given if checks.folded(key) not in _KEYS}
    others = {key: given[key] for key in given if key not in parameters}
    fields = checks.known_keys("scenario field", others, _KEYS)
    table = fields.pop("parameters", {})
    if not isinstance(table, Mapping):
        raise refuse("parameters", table, "give a mapping, such as {'buffer': 20}.")
    if twice := parameters.keys() & table.keys():
        raise InputError(f"The parameter {twice.pop()!r} is given twice. Keep one.")
    return fields, parameters | dict(table)


def _check_unambiguous(model: NamedModel, fields: Mapping[str, Any]) -> None:
    """Refuse a value that could be meant for the model's parameter of the same name."""
    for name in CHANNEL_FIELDS:
        if fields.get(name) and name in model.parameters:
            remedy = f"{model.title} has a parameter of that name too. Rename that parameter."
            raise refuse(name, fields[name], remedy)
