"""The layers between a user and the bare environment, and what each of them may change.

There is one rule: a layer may change anything, unless it is a library's class that is listed here.
"""

import enum
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import gymnasium
from gymnasium.vector import VectorEnv, VectorWrapper

from relay_env import checks
from relay_env.network import Network, network_of
from relay_env.simulation.simulator import Simulator

__all__ = [
    "Changes",
    "Layer",
    "bare_network",
    "is_library_class",
    "layers_of",
    "names_of",
    "network_under",
    "only_draws",
]


class Changes(enum.Enum):
    """The most that a layer may change."""

    NOTHING = enum.auto()  # it only watches, batches or ends episodes
    REWARDS = enum.auto()
    ANYTHING = enum.auto()  # observations, masks and actions too


class Layer(NamedTuple):
    """A wrapper, a vector of environments, or the bare environment."""

    name: str  # of its class
    changes: Changes
    env: Any  # the object itself, or None if it lives in a worker process


# Classes are known by name, so that Stable-Baselines3 need not be imported.
_LIBRARIES = ("gymnasium.", "stable_baselines3.", "relay_env.", "relay_baselines.", "relay_agents.")
_DRAWING = ("RecordVideo", "HumanRendering", "RenderCollection", "VecVideoRecorder")
_CHANGE_NOTHING = (
    *_DRAWING,
    *("RelayEnv", "RelayVectorEnv", "RelayVecEnv", "Wrapper", "VectorWrapper"),
    *("SyncVectorEnv", "AsyncVectorEnv", "DummyVecEnv", "SubprocVecEnv"),
    *("TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "Autoreset", "DictInfoToList"),
    *("RecordEpisodeStatistics", "Monitor", "VecMonitor", "VecCheckNan"),
    *("RecordRegret", "RecordRegretVector"),
)
_CHANGE_REWARDS = (
    *("RewardWrapper", "VectorRewardWrapper", "TransformReward", "NormalizeReward"),
    *("ClipReward", "ClipRewardEnv", "ShapeReward", "ShapeRewardVector"),
)
_SAFE_TO_OVERRIDE = ("reward", "rewards", "render", "close")


def layers_of(env: Any) -> list[Layer]:
    """Take an environment apart.

    Args:
        env: A Gymnasium environment, single or vector, or an SB3 `VecEnv`.

    Returns:
        Its layers, outermost first, and copy after copy where each copy has its own. They end
        with the bare environment if that can be found.
    """
    return _layers(env, above=())


def names_of(layers: Iterable[Layer], *changes: Changes) -> tuple[str, ...]:
    """The distinct names of those `layers` that make one of these `changes`, in order."""
    return tuple(dict.fromkeys(layer.name for layer in layers if layer.changes in changes))


def network_under(env: Any) -> Network:
    """The network of the bare environment under all of `env`'s layers.

    Raises:
        InputError: If there is none to be found.
    """
    for layer in layers_of(env):
        if isinstance(layer.env, Simulator):
            return layer.env.network
        # A worker dies if it is asked for an attribute that its environment lacks.
        if (ask := _worker_caller(layer.env)) and not all(ask("has_wrapper_attr", "network")):
            raise checks.refuse("env", env, "its workers show no relay environment.")
    try:
        return network_of(env)
    except (NotImplementedError, TypeError, IndexError):  # a `VecEnv` with no real `get_attr`
        raise checks.refuse("env", env, "it shows no relay environment.") from None


def bare_network(
    env: Any, remedy: str = "Pass env.unwrapped or a Network if you mean that.", stacklevel: int = 3
) -> Network:
    """The network, for a function that uses no more of `env`. It warns of what that leaves out.

    Args:
        env: A `Network`, or any environment that `layers_of` takes.
        remedy: The warning's last sentence.
        stacklevel: As in `warnings.warn`. The default points at the line that called the caller.

    Raises:
        InputError: If `env` has no network.
    """
    if isinstance(env, Network):
        return env
    network = network_under(env)
    if names := names_of(layers_of(env), Changes.REWARDS, Changes.ANYTHING):
        warnings.warn(
            f"Any wrapper that may change observations, actions or rewards is left out here: "
            f"{', '.join(names)}. The result is for the bare environment. {remedy}",
            stacklevel=stacklevel,
        )
    return network


def is_library_class(kind: type) -> bool:
    """Whether Gymnasium, Stable-Baselines3 or this project defines the class."""
    return kind.__module__.startswith(_LIBRARIES)


def only_draws(env: Any) -> bool:
    """Whether this layer is a library's wrapper that records or shows pictures."""
    return is_library_class(type(env)) and type(env).__name__ in _DRAWING


def _layers(env: Any, above: tuple[int, ...]) -> list[Layer]:
    """`above` has the ids of the outer layers, in case an environment refers back to one."""
    layers, above = [Layer(type(env).__name__, _changes(_stock_class(env)), env)], (*above, id(env))
    if ask := _worker_caller(env):
        for text, has_network in zip(
            ask("__str__"), ask("has_wrapper_attr", "network"), strict=True
        ):
            layers += _remote_layers(text, has_network)
    for inner in _directly_inside(env):
        if id(inner) not in above:
            layers += _layers(inner, above)
    return layers


def _directly_inside(env: Any) -> Sequence[Any]:
    if isinstance(env, Simulator):
        return []
    if isinstance(env, gymnasium.Wrapper | VectorWrapper) or _is_a(env, "RelayVecEnv"):
        return [env.env]
    if _is_a(env, "VecEnvWrapper"):
        return [env.venv]
    if _is_a(env, "SyncVectorEnv") or _is_a(env, "DummyVecEnv"):
        return env.envs
    # A user's own class counts as a wrapper if just one of its attributes is an environment.
    values = getattr(env, "__dict__", {}).values()
    held = {id(value): value for value in values if isinstance(value, gymnasium.Env | VectorEnv)}
    return list(held.values()) if len(held) == 1 else []


def _worker_caller(env: Any) -> Callable[..., Sequence[Any]] | None:
    """A function that calls a method in each of the layer's worker processes, if any are open."""
    if _is_a(env, "AsyncVectorEnv") and not env.closed:
        return env.call
    return env.env_method if _is_a(env, "SubprocVecEnv") and not env.closed else None


def _remote_layers(text: str, has_network: bool) -> list[Layer]:
    """The layers of an environment in a worker, read from text like <Monitor<RelayEnv<id>>>."""
    *wrappers, innermost = re.findall(r"<(\w+)(?=<| instance>)", text) or [text]
    is_bare = innermost == "RelayEnv" and has_network
    last = Layer(innermost, Changes.NOTHING if is_bare else Changes.ANYTHING, None)
    return [*(Layer(name, _changes(name), None) for name in wrappers), last]


def _stock_class(env: Any) -> str | None:
    """The name of the library class that `env` behaves like.

    That is its nearest base class from a library, since we know what those classes change. It is
    None if `env` overrides a method of that class or brings its own masks: it may then do anything.
    """
    own = set(getattr(env, "__dict__", ()))
    for kind in type(env).__mro__:
        if is_library_class(kind):
            public = (name for name in own.difference(_SAFE_TO_OVERRIDE) if name[:2] != "__")
            replaces = any(callable(getattr(kind, name, None)) for name in public)
            return None if replaces or "action_masks" in own else kind.__name__
        own.update(vars(kind))
    return None


def _changes(name: str | None) -> Changes:
    if name in _CHANGE_NOTHING:
        return Changes.NOTHING
    return Changes.REWARDS if name in _CHANGE_REWARDS else Changes.ANYTHING


def _is_a(env: Any, name: str) -> bool:
    return any(kind.__name__ == name and is_library_class(kind) for kind in type(env).__mro__)
