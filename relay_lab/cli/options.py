"""Options that the subcommands share, among them one flag for each scenario field."""

import ast
import contextlib
import dataclasses
import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import typer

import relay_lab
from relay_env import Network, checks
from relay_env.protocols import PROTOCOLS
from relay_env.scenario import FIELDS

Seed = Annotated[int, typer.Option(help="Seed.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Transfer = Annotated[
    bool, typer.Option("--transfer", help="Let agents play gains or buffers they did not train on.")
]
Lambdas = Annotated[
    str | None, typer.Option(help="Your own λ for paper and priced, such as --lambdas=-0.4,-0.2.")
]
VecNormalize = Annotated[
    str | None,
    typer.Option(
        help="The VecNormalize file of the SB3 zips (it runs code as it loads), or none. "
        "rl-zoo3's is found without it."
    ),
]
Workers = Annotated[
    int | None,
    typer.Option(help="Local processes. By default, one a core. With 0, all runs in this one."),
]
Scheduler = Annotated[str | None, typer.Option(help="Run on the Dask scheduler at this address.")]
Networks = Annotated[
    int | None, typer.Option(help="With --shadowing-db: how many networks to draw. By default, 32.")
]
FRAMES_HELP = "Frames counted for each policy. By default, enough for ±0.2% (traffic: ±1%)."
_LIST_FIELDS = (
    "ue_relay_db",
    "ue_bs_db",
    "ue_power_dbm",
    "rician_k",
    "trace_span",
    "shadowing_draw",
    "ul_arrivals",
    "dl_arrivals",
    "first_hop_db",
    "second_hop_db",
    "relay_buffer",
)
_MODEL_FLAGS = {
    "system_model": "Your own system model, as module:name.",
    "snr_shift_db": "A system model or selection: dB to add to every link's mean SNR.",
    "first_hop_db": "Selection: mean source–relay SNRs, dB, one a relay.",
    "second_hop_db": "Selection: mean relay–destination SNRs, dB, one a relay.",
    "relay_buffer": "Selection: buffer size, bits per symbol; one, or one a relay.",
    "rate": "Selection: a fixed rate, bits per symbol. By default, rates adapt.",
}
_PARAMETER_HELP = "Set a parameter of the system model: name=value. It may be repeated."


@dataclasses.dataclass(frozen=True)
class NetworkFlags:
    """The flags that describe a network. Those that the user left out are None or absent."""

    protocol: str | None
    scenario: str | None
    fields: dict[str, Any]

    def network(self, policies: Sequence[Any] = ()) -> Network:
        """The network that the flags describe. A run among `policies` supplies the defaults."""
        return relay_lab.network_for(policies, self.protocol, self.scenario, **self.fields)


def split_list(text: str) -> list[str]:
    """Split "a, b" or "[a, b]" into its items."""
    return [item.strip() for item in text.strip().removeprefix("[").removesuffix("]").split(",")]


def listed(text: str | None) -> list[str] | None:
    """`split_list`, for a flag that may be left out."""
    return None if text is None else split_list(text)


def setting(text: str) -> tuple[str, Any]:
    """Parse the text of `--set key=value`. A value with commas or brackets is a list."""
    key, equals, value = text.partition("=")
    if not equals:
        raise checks.refuse("--set", text, "write key=value, such as learning_rate=0.01.")
    return key, split_list(value) if "," in value or "[" in value else value


def _parameters(texts: Sequence[str]) -> dict[str, Any]:
    """Parse each `--parameter name=value`. A value is a Python literal, inf, a list or a text."""
    parameters = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals or name in parameters:
            raise checks.refuse("--parameter", text, "write name=value, once for each name.")
        parameters[name] = _literal(value.translate(checks.PLAIN_SIGNS))
    return parameters


def _literal(text: str) -> Any:
    with contextlib.suppress(ValueError, SyntaxError):
        return ast.literal_eval(text)
    if "," in text or text.startswith("["):
        return [_literal(item) for item in split_list(text) if item != text]
    with contextlib.suppress(ValueError):
        return float(text)
    return {"true": True, "false": False, "none": None}.get(text.lower(), text)


def with_network_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's first parameter, a `NetworkFlags`, with the flags that fill it."""
    meanings = {
        "protocol": f"{', '.join(PROTOCOLS)}. The default is nodba, or model with --system-model.",
        "scenario": "femto (the default), pico or a TOML file.",
        **{name: field.metadata["meaning"] for name, field in FIELDS.items()},
        **_MODEL_FLAGS,
    }

    @functools.wraps(command)
    def wrapper(**given: Any) -> None:
        texts = {name: text for name in meanings if (text := given.pop(name)) is not None}
        protocol, scenario = texts.pop("protocol", None), texts.pop("scenario", None)
        fields: dict[str, Any] = {
            n: split_list(text) if n in _LIST_FIELDS else text for n, text in texts.items()
        }
        if settings := given.pop("parameter"):
            fields["parameters"] = _parameters(settings)
        command(NetworkFlags(protocol, scenario, fields), **given)

    parameters = list(inspect.signature(command).parameters.values())[1:]
    keyword = inspect.Parameter.KEYWORD_ONLY
    for name, meaning in meanings.items():
        metavar = "A,B,…" if name in _LIST_FIELDS else "VALUE"
        option = typer.Option(help=meaning, metavar=metavar, rich_help_panel="Network")
        annotation: Any = Annotated[str | None, option]
        if name == "show_means":  # a switch, which a run's own setting gives way to
            switch = typer.Option(
                "--show-means/--hide-means", help=meaning, rich_help_panel="Network"
            )
            annotation = Annotated[bool | None, switch]
        parameters.append(inspect.Parameter(name, keyword, default=None, annotation=annotation))
    option = typer.Option(help=_PARAMETER_HELP, metavar="NAME=VALUE", rich_help_panel="Network")
    repeated = Annotated[list[str] | None, option]
    parameters.append(inspect.Parameter("parameter", keyword, default=None, annotation=repeated))
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper
