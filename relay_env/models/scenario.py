"""A system model and its channel, which stand where a two-way network has a `Scenario`."""

import contextlib
import dataclasses
import functools
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from relay_env import checks
from relay_env.channels.settings import SHADOWING_FIELDS, WHOLE_TRACE, ChannelSettings
from relay_env.checks import InputError, refuse
from relay_env.inputs.files import read_toml
from relay_env.models.named import NamedModel, resolved
from relay_env.models.parameters import (
    ModelSource,
    from_plain,
    settable,
    spelled_as_in,
    takes_any_keyword,
)
from relay_env.numerics.arrays import Floats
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
# Models were released before these settings, so a parameter of the same name comes first. They are
# stored only if they are used.
_LATER_FIELDS = ("drop_penalty", "snr_shift_db")
CHANNEL_FIELDS += _LATER_FIELDS
_OF_LINKS = ("correlation", "rician_k", "csi_delay", "channel", "snr_shift_db", *SHADOWING_FIELDS)


@dataclasses.dataclass(frozen=True, kw_only=True)
class ModelScenario(ChannelSettings):
    """Most fields mean what they do in `Scenario`. A model plays no trace.

    Attributes:
        drop_penalty: What each dropped bit takes off the reward.
        snr_shift_db: So many dB are added to the mean SNR of every link.
    """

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
    drop_penalty: float = 0.0
    snr_shift_db: float = 0.0

    def __post_init__(self) -> None:
        if self.trace is not None:
            raise refuse("trace", self.trace, "a system model plays no trace. Write a channel.")
        self._check_channel_fields(links=len(self.mean_gains) or 1)
        self._set("trace_span", WHOLE_TRACE)
        self._set_number("drop_penalty", 0, 1e12)
        self._set_number("snr_shift_db", -400, 400)
        for name in () if self.system_model.layout.links else _OF_LINKS:
            if getattr(self, name):
                warnings.warn(f"{name} has no effect, since the model has no links.", stacklevel=2)
                self._set(name, getattr(ModelScenario, name))
        self._set("system_model", self.system_model.shifted(self.snr_shift_db))

    def notes(self) -> list[str]:
        """Warnings about what is allowed, but is probably not what the model's author meant."""
        model, layout = self.system_model, self.system_model.layout
        notes = layout.notes(self.snr_shift_db)
        if self.drop_penalty and not (layout.buffers and layout.has_between_frames):
            notes.append(
                "drop_penalty has no effect: only between_frames drops bits, from buffers."
            )
        if self.delay_penalty and not (layout.buffers or layout.is_plain):
            notes.append("delay_penalty has no effect, since the model has no buffers.")
        for name in ("delay_penalty", "drop_penalty") if not layout.is_plain else ():
            if model.parameters.get(name) or getattr(model.source, name, None):
                notes.append(
                    f"{model.title} has its own {name}, which counts only where its code reads it. "
                    f"The setting of that name is {getattr(self, name):g}. To use the setting, "
                    "take the model's out, and give it to make(), as a flag or in a study."
                )
        return notes

    @property
    def mean_gains(self) -> Floats:
        """Each link's linear mean SNR."""
        return 10 ** (np.array(list(self.system_model.layout.links.values())) / 10)

    @property
    def size_in_words(self) -> str:
        layout = self.system_model.layout
        counts = len(layout.links), len(layout.buffers), len(layout.actions)
        shown = ", with the means shown" * self.show_means
        shown = f", and {len(layout.variables)} variables" * bool(layout.variables) + shown
        return "{} links, {} buffers and {} transmissions".format(*counts) + shown

    def replace(self, **changes: Any) -> "ModelScenario":
        """A checked copy with these fields, or these parameters of the model, changed."""
        named, model = _model_in([changes]), self.system_model
        if isinstance(named, NamedModel):
            model = named
        source = None if named is None or named is model else resolved(named)
        fields, parameters = _sorted_out(changes, source or model.source)
        if source is not None:
            model = model.replaced_by(source, parameters)
        elif parameters:
            model = model.with_parameters(parameters)
        # Solvers turn fields off in this way, so a value of 0 is never meant for the model.
        for name in _KEYS:
            if (
                name in CHANNEL_FIELDS
                and fields.get(name)
                and name in model.parameters
                and name not in parameters
            ):
                raise _ambiguous(name, fields[name])
        return dataclasses.replace(self, system_model=model, **fields)

    def one_frame(self) -> "ModelScenario":
        """A copy with only what the distribution of one frame's rates depends on."""
        return dataclasses.replace(
            self, delay_penalty=0, drop_penalty=0, correlation=0, csi_delay=0
        )

    def differences_from(self, other: "ModelScenario") -> list[str]:
        """A phrase for each way in which `other`, called 'here', has another model."""
        found = self.system_model.differences_from(other.system_model)
        return found + self._shadowing_differences(other)

    def to_dict(self) -> dict[str, Any]:
        """The model's description and the fields, as strict JSON values."""
        later = [name for name in _LATER_FIELDS if getattr(self, name)]
        return self.system_model.to_dict() | self._as_json([*_KEYS[:-3], *later])


def names_a_model(scenario: object, fields: Mapping[str, Any]) -> bool:
    """Whether these arguments of `Network` have a system model in them."""
    if isinstance(scenario, ModelScenario):
        return True
    if isinstance(scenario, str | os.PathLike) and Path(scenario).suffix:
        scenario = read_toml(Path(scenario).expanduser(), "scenario")
    given = {**scenario, **fields} if isinstance(scenario, Mapping) else fields
    return _model_in([given]) is not None


def is_parameter(name: str, scenario: object, fields: Mapping[str, Any]) -> bool:
    """Whether these arguments of `Network` name a model that has a parameter spelled just so."""
    if not names_a_model(scenario, fields):
        return False
    base, layers = _layers(scenario)
    named = _model_in([*layers, fields]) or (base and base.system_model)
    source = named.source if isinstance(named, NamedModel) else resolved(named)
    return source is not None and name in settable(source)


def load_model_scenario(
    scenario: object, fields: Mapping[str, Any], default_model: type | None = None
) -> ModelScenario:
    """Like `load_scenario`. A key that is not a field is one of the model's parameters."""
    base, layers = _layers(scenario)
    layers.append(fields)
    if base is not None:
        return functools.reduce(lambda made, new: made.replace(**new), filter(None, layers), base)
    with _blaming_any_file(scenario):
        if (named := _model_in(layers) or default_model) is None:
            raise InputError(
                "Name your model: system_model=MyModel() in Python, or --system-model module:name."
            )
        source = resolved(named)
        chosen: dict[str, Any] = {}
        parameters: dict[str, Any] = {}
        for layer in layers:
            own_fields, own = _sorted_out(layer, source)
            for name in own_fields.keys() & layer.keys() & settable(source).keys() - own.keys():
                raise _ambiguous(name, layer[name])
            if layer is not fields:
                own = {name: from_plain(value) for name, value in own.items()}
            chosen |= own_fields
            parameters |= spelled_as_in(source, own)
        model = NamedModel.of(source, parameters)
        return ModelScenario(system_model=model, **chosen)


def _layers(scenario: object) -> tuple[ModelScenario | None, list[Mapping[str, Any]]]:
    """Any finished scenario that this starts from, and the tables of settings, weakest first."""
    if scenario is None or isinstance(scenario, ModelScenario):
        return scenario, []
    if isinstance(scenario, Scenario) or str(scenario).strip().lower() in PRESETS:
        raise refuse("scenario", scenario, "it is a two-way network, and not a system model.")
    if isinstance(scenario, str | os.PathLike):
        table = read_toml(Path(scenario).expanduser(), "scenario")
        with _blaming_any_file(scenario):
            if "scenario" in table:
                raise refuse("scenario", table["scenario"], "a model's file starts from no other.")
            return _layers(table)
    if not isinstance(scenario, Mapping):
        remedy = "give a TOML file or a mapping. For a model, give system_model=."
        raise refuse("scenario", scenario, remedy)
    table = dict(scenario)
    if isinstance(table.get("description"), Mapping):  # `ModelScenario.to_dict` wrote it
        description = table.pop("description")
        fields, parameters = _sorted_out(table, None)
        model = NamedModel.from_dict(_model_in([table]), parameters, description)
        return ModelScenario(system_model=model, **fields), []
    base, layers = _layers(table.pop("scenario", None))
    return base, [*layers, table]


def _blaming_any_file(scenario: object) -> contextlib.AbstractContextManager:
    while isinstance(scenario, Mapping):
        scenario = scenario.get("scenario")
    is_file = isinstance(scenario, str | os.PathLike)
    return checks.blaming(scenario) if is_file else contextlib.nullcontext()


def _model_in(layers: Sequence[Mapping[str, Any]]) -> Any:
    """The `system_model` of the last of these tables that has one, or None."""
    named = [v for layer in layers for k, v in layer.items() if checks.folded(k) == "system_model"]
    return next((each for each in reversed(named) if each is not None), None)


def _sorted_out(
    given: Mapping[str, Any], source: ModelSource | None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The fields among these keys, and the model's parameters, which may also be in a table.

    Fields may be spelled in any case, so a name that is exactly the model's comes before them.
    The key `system_model` is left out.
    """
    known = {} if source is None else settable(source)
    keys = [*_KEYS, *(name for name in _LATER_FIELDS if not _is_taken(name, source))]
    parameters, others = {}, {}
    for key, value in given.items():
        is_models = key not in keys and (key in known or hasattr(source, str(key)))
        if is_models or checks.folded(key) not in keys:
            parameters[key] = value
        elif key not in keys and checks.folded(key) in map(checks.folded, known):
            raise _ambiguous(key, value)
        else:
            others[key] = value
    fields = checks.known_keys("scenario field", others, keys)
    fields.pop("system_model", None)
    if "description" in fields:
        remedy = "only a stored run has that key. Leave it out, or put it in parameters."
        raise refuse("description", fields["description"], remedy)
    table = fields.pop("parameters", {})
    if not isinstance(table, Mapping):
        raise refuse("parameters", table, "give a mapping, such as {'buffer': 20}.")
    if twice := parameters.keys() & table.keys():
        raise InputError(f"The parameter {twice.pop()!r} is given twice. Keep one.")
    return fields, parameters | dict(table)


def _is_taken(name: str, source: ModelSource | None) -> bool:
    """Whether one of `_LATER_FIELDS` is a parameter of this model."""
    if source is None:
        return False
    may_be = takes_any_keyword(source) and not hasattr(source, "between_frames")
    return name in map(checks.folded, settable(source)) or (may_be and name == "drop_penalty")


def _ambiguous(name: str, value: object) -> InputError:
    remedy = (
        "that names both a setting of the scenario and a parameter of the model. Rename that "
        "parameter, or give it in parameters (--parameter on the command line)."
    )
    return refuse(name, value, remedy)
