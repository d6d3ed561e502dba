"""Prepare a policy that is given as an object, and find the environment that it was made for."""

import contextlib
import dataclasses
import sys
from pathlib import Path
from typing import Any

import gymnasium

from relay_agents.runs import Origin
from relay_baselines import Baseline
from relay_env import InputError, Network, RelayEnv
from relay_env.simulation.masking import mask_mode_of
from relay_env.simulation.wrapping import Changes, layers_of, names_of
from relay_lab.policies.calling import Caller, check_callable, on_arguments, parameters_of, predicts
from relay_lab.policies.named_policy import NamedPolicy, named_baseline
from relay_lab.policies.references import held_by
from relay_lab.policies.state_reads import no_state_reads
from relay_lab.policies.stepping import OneCopy
from relay_lab.policies.user_env import UserEnv, take_apart

# The statistics of SB3's `VecNormalize`: the file that holds them, or "none".
Statistics = str | Path
_BUILT_FOR_ONE = (
    "It reads the environment's state as it is built, but it must serve many random networks. "
    "Read mean_gains_db when it acts, or give show_means=True."
)


@dataclasses.dataclass(frozen=True)
class Setting:
    """What `compare` was given, beside its policies."""

    network: Network
    user_env: UserEnv
    transfer: bool = False
    vec_normalize: Statistics | None = None


def own_policy(name: str, found: Any, setting: Setting) -> NamedPolicy:
    """Prepare a function, an object with `predict`, or a class of such objects.

    A callable whose first parameter is named `env` is called once, and what it returns is the
    policy.
    """
    user_env, is_built = setting.user_env, False
    if not predicts(found) and callable(found) and list(parameters_of(found))[:1] == ["env"]:
        # It is built once for all drawn networks, so what it read then would be of none of them.
        is_random = setting.network.scenario.is_random
        with no_state_reads(_BUILT_FOR_ONE) if is_random else contextlib.nullcontext():
            found, is_built = _built(found, user_env), True
    elif isinstance(found, type):
        found = found()
    made_for = getattr(found, "network", None) if predicts(found) else None
    if isinstance(made_for, Network):
        _check_made_for(made_for, setting)
    if type(found) is Baseline:
        return named_baseline(name, found)
    # These modules import torch. If one is not loaded yet, the policy cannot be of its class.
    if "relay_agents.agent" in sys.modules:
        from relay_agents import Agent

        if type(found) is Agent:
            return NamedPolicy(name, Caller(found.seeded(), found.network, True), found.origin)
    if "stable_baselines3" in sys.modules:
        from relay_agents.sb3 import is_sb3

        if is_sb3(found):
            return sb3_policy(name, found, None, setting)
    user_env.check_playable()
    check_callable(found, user_env.spaces[0])
    own_space = getattr(found, "action_space", None)
    if isinstance(made_for, Network):
        own_space = made_for.actions.space()
    user_env, network = _with_action_form(user_env, own_space, setting.network)
    caller = Caller(found, network, predicts(found), user_env.preprocessing, user_env.mask_mode)
    if predicts(found) and not _answers_a_batch(caller, user_env):
        caller = dataclasses.replace(caller, takes_batches=False)
    notes = (*_on_preprocessing(user_env.preprocessing), *on_arguments(found))
    notes += _on_held_models(found, user_env)
    return NamedPolicy(
        name, caller, Origin(), user_env, caller.takes_batches, notes, is_built=is_built
    )


def _built(factory: Any, user_env: UserEnv) -> Any:
    """Call a user's function of `env`.

    It gets the wrapped environment if any wrapper may change what a policy sees or does. Otherwise,
    or if a wrapper hides an attribute that the function reads, it gets the bare one.
    """
    if user_env.wrappers:
        try:
            return factory(user_env.env)
        except AttributeError as error:
            is_of_a_layer = any(error.obj is layer for layer in user_env.layers)
            if not (is_of_a_layer and hasattr(user_env.bare, error.name or "")):
                raise
    return factory(user_env.bare)


def _levels_at(network: Network) -> slice:
    """The entries of an observation that lie between the links and any shown means."""
    return slice(network.protocol.links, network.codec.size_without_means)


def _on_preprocessing(steps: tuple[Any, ...]) -> tuple[str, ...]:
    return (f"plays under {' and '.join(step.title for step in steps)}, frozen",) if steps else ()


def _on_held_models(policy: Any, user_env: UserEnv) -> tuple[str, ...]:
    """A note if the policy holds an SB3 model whose wrappers are not being played.

    They are not added automatically, because the policy may do the wrappers' work itself.
    """
    if "stable_baselines3" not in sys.modules:
        return ()
    from relay_agents.sb3 import is_sb3

    held = [*held_by(policy), *held_by(policy.predict if predicts(policy) else policy.__call__)]
    envs = [getattr(each, "env", None) for each in held if is_sb3(each)]
    layers = [layer for env in envs if env is not None for layer in layers_of(env)]
    played = {*user_env.wrappers, *(step.title for step in user_env.preprocessing)}
    if missing := [name for name in names_of(layers, Changes.ANYTHING) if name not in played]:
        return (
            f"plays without {', '.join(missing)}, which the SB3 model inside it has. Unless it "
            "does their work itself, its score is wrong: give the model in its place",
        )
    return ()


def sb3_policy(name: str, model: Any, path: Path | None, setting: Setting) -> NamedPolicy:
    """Prepare an SB3 model, with its wrappers and statistics. `path` is its zip, if it has one."""
    from relay_agents import sb3

    origin = sb3.origin_of(model, path)
    notes: list[str] = []
    user_env = _env_for(model, setting, notes)
    if origin.network:
        setting.network.check_fits("It", origin.network, setting.transfer)
    elif not user_env.wrappers:
        notes.append("does not record the network that it was trained on, so that is unchecked")
    if not (user_env.wrappers or origin.track or sb3.shows_its_wrappers(model)):
        notes.append("plays with no Gymnasium wrappers, and does not show whether it had any")
    if path and not user_env.wrappers and (settings := sb3.zoo_wrappers(path)):
        raise InputError(
            f"{settings} lists wrappers, and a score without them would be wrong. In Python, "
            "give compare an environment that has them."
        )
    user_env, network = _with_action_form(user_env, model.action_space, setting.network)
    user_env = _with_observation_form(user_env, model.observation_space, network)
    space, is_plain = user_env.spaces[0], not (user_env.wrappers or user_env.mask_mode)
    levels_at = _levels_at(network) if is_plain else None
    known = user_env.preprocessing
    statistics = _statistics(path, setting.vec_normalize, known)
    if sb3.was_trained_raw(model, space, levels_at):
        statistics = sb3.NO_STATISTICS
    # Errors suggest --vec-normalize only for a zip, or for a `VecEnv` given to `compare`. Any other
    # model may come from a benchmark's trainer, and `bench` has no such flag.
    offer_flag = bool(path or setting.user_env.preprocessing)
    steps, caveats = sb3.preprocessing_for(model, space, known, statistics, levels_at, offer_flag)
    # A `Dict` space has no shape from which to infer the steps' order, so keep the known order.
    if user_env.mask_mode and set(steps) <= set(known):
        steps = tuple(step for step in known if step in steps)
    _check_spaces(model, user_env, steps)
    notes += (*_on_preprocessing(steps), *on_arguments(model))
    caller = Caller(model, network, True, steps, user_env.mask_mode)
    fast = sb3.predicts_as_sb3_does(model) and not user_env.wrappers
    played_in = None if fast else user_env
    return NamedPolicy(name, caller, origin, played_in, True, (*notes, *caveats), is_sb3=True)


def _env_for(model: Any, setting: Setting, notes: list[str]) -> UserEnv:
    """The environment given to `compare` if the model fits it, and otherwise the model's own."""
    given, own = setting.user_env, take_apart(getattr(model, "env", None), setting.network)
    fits = model.action_space == given.spaces[1] and (
        own.preprocessing or _shapes(model.observation_space) == _shapes(given.spaces[0])
    )
    has_env = getattr(model, "env", None) is not None
    chosen = given if not has_env or (given.wrappers and fits) else own
    trained_under = own.wrappers or own.unplayable
    if chosen is given and has_env and trained_under != given.wrappers:
        notes.append(f"has an environment with {', '.join(trained_under) or 'no wrappers'}")
    chosen.check_playable()
    return dataclasses.replace(chosen, preprocessing=own.preprocessing or given.preprocessing)


def _statistics(path: Path | None, named: Any, known: tuple[Any, ...]) -> Any:
    """The `VecNormalize` statistics to load, or None if `known` has them or none are found.

    A file that the user named comes before one that lies beside the model's zip.
    """
    from relay_agents import sb3

    if any(isinstance(step, sb3.Normalize) and not step.is_blank for step in known):
        return None
    if named is None and path:
        named = sb3.statistics_beside(path)
    if isinstance(named, str) and named.strip().lower() == sb3.NO_STATISTICS:
        return sb3.NO_STATISTICS
    return sb3.load_statistics(Path(named)) if isinstance(named, str | Path) else named


def _check_spaces(model: Any, user_env: UserEnv, steps: tuple[Any, ...]) -> None:
    """Refuse a model whose observations or actions differ from the environment's."""
    from relay_agents.sb3 import Stack

    (observations, actions), own = user_env.spaces, model.observation_space
    stacked = any(isinstance(step, Stack) for step in steps)
    if model.action_space != actions or not (stacked or _shapes(own) == _shapes(observations)):
        raise InputError(
            f"It does not fit this network: it maps {_shapes(own)} observations to "
            f"{model.action_space}, where these are {_shapes(observations)} and {actions}. Give "
            "its --protocol and --scenario, or in Python an environment with its wrappers."
        )
    if mask_mode_of(own):
        own = own["observation"]
    if not user_env.wrappers and isinstance(own, gymnasium.spaces.Box) and not stacked:
        # An unwrapped observation's levels run from 0 to 1, on any network.
        levels = _levels_at(user_env.bare.network)
        if (own.low[levels] != 0).any() or (own.high[levels] != 1).any():
            raise InputError(
                "It was trained under a wrapper that rescales observations. In Python, give "
                "compare an environment that has it."
            )


def _shapes(space: Any) -> Any:
    if isinstance(space, gymnasium.spaces.Dict):
        return {key: _shapes(part) for key, part in space.items()}
    return space.shape


def _with_observation_form(user_env: UserEnv, space: Any, network: Network) -> UserEnv:
    """The environment, remade if need be to put masks in observations only if `space` does."""
    if user_env.wrappers or mask_mode_of(space) == user_env.mask_mode:
        return user_env
    return dataclasses.replace(user_env, env=RelayEnv(network, masks=mask_mode_of(space)))


def _with_action_form(user_env: UserEnv, space: Any, network: Network) -> tuple[UserEnv, Network]:
    """The environment and network, remade if need be with ODBA's actions as `space` has them."""
    if user_env.wrappers or not isinstance(space, gymnasium.Space) or space == user_env.spaces[1]:
        return user_env, network
    network = network.replace(flat_actions=space.shape == ())
    return dataclasses.replace(user_env, env=RelayEnv(network, masks=user_env.mask_mode)), network


def _answers_a_batch(caller: Caller, user_env: UserEnv) -> bool:
    """Try a copy of the policy on a batch made of one real observation."""
    trial = caller.spare(user_env.layers) or caller
    with user_env.uncut() as env, user_env.bare.episodes_from(None):
        one = OneCopy(user_env, env)
        return trial.answers_a_batch(one.observation_space, one.reset(0), one.masks)


def _check_made_for(own: Network, setting: Setting) -> None:
    """Refuse a policy whose own `network` attribute differs from the network being played."""
    network = setting.network
    changes = own.differences_from(network)
    if own.protocol.name != network.protocol.name:
        changes.insert(0, f"protocol = {own.protocol.name} (here {network.protocol.name})")
    if changes:
        raise InputError(f"The policy was made for another network: {', '.join(changes)}.")
