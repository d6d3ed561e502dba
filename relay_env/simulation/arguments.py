"""Sort the arguments of an environment into its network and its other options."""

import warnings
from collections.abc import Mapping
from typing import Any

from relay_env import checks
from relay_env.models.protocol import ModelProtocol
from relay_env.models.scenario import ModelScenario, is_parameter
from relay_env.network import DEFAULT_PROTOCOL, Network, protocol_class
from relay_env.scenario.fields import FIELDS


class RegisteredLimit(int):
    """The time limit that an id is registered with.

    `gymnasium.make_vec` passes it as a keyword unless the user gave that keyword. This type
    tells the two apart, so that the default does not override a limit in the scenario's mapping.
    """


def settings_of(network: Network) -> dict[str, Any]:
    """The mapping from which an environment makes this network."""
    return {
        "protocol": network.protocol.name,
        "scenario": network.scenario,
        "flat_actions": network.actions.flat,
    }


def configure(
    scenario: Any, keywords: Mapping[str, Any], own: Mapping[str, Any]
) -> tuple[Network, dict[str, Any]]:
    """Sort an environment's arguments into its network and its other options.

    Args:
        scenario: The `scenario` argument. A mapping may hold any of the keywords too, since
            RLlib passes all settings that way.
        keywords: The keyword arguments, which override those in such a mapping.
        own: The options that are not the network's, with their defaults.

    Returns:
        The network, and a value for each of `own`.
    """
    if isinstance(scenario, Network):
        scenario = settings_of(scenario)
    option_names = ["protocol", "flat_actions", *own]
    known = [*FIELDS, "scenario", *option_names]
    given = {**scenario, **keywords} if isinstance(scenario, Mapping) else keywords
    name = given.get("protocol", DEFAULT_PROTOCOL)
    base = given.get("scenario", scenario)
    if issubclass(protocol_class(name, base, given), ModelProtocol):
        # Any other key may be one of the model's parameters. The model refuses those that are not.
        taken = {*option_names, "scenario", "max_episode_steps"}
        known = ["scenario", *option_names] + [
            key
            for key in given
            if key not in taken
            and (checks.folded(key) not in taken or is_parameter(key, base, given))
        ]
    inside = _known_inside(scenario, known) if isinstance(scenario, Mapping) else {}
    _check_keywords(keywords, known)
    settings = checks.known_keys("key", keywords, known)
    if "max_episode_steps" in inside and type(settings.get("max_episode_steps")) is RegisteredLimit:
        del settings["max_episode_steps"]
    options = {name: inside.pop(name) for name in option_names if name in inside}
    named = [str(given["protocol"]).lower() for given in (options, settings) if "protocol" in given]
    if len(set(named)) > 1:
        raise checks.refuse("protocol", options["protocol"], f"the id sets {settings['protocol']}.")
    settings = options | settings
    chosen = {name: settings.pop(name, default) for name, default in own.items()}
    source = inside if isinstance(scenario, Mapping) else scenario
    network = Network(settings.pop("protocol", DEFAULT_PROTOCOL), source, **settings)
    # The lab makes its environments from finished scenarios, and puts these notes in its results.
    if isinstance(network.scenario, ModelScenario) and not isinstance(base, ModelScenario):
        for note in network.scenario.notes():
            warnings.warn(note, stacklevel=3)
    return network, chosen


def _known_inside(scenario: Mapping[str, Any], known: list[str]) -> dict[str, Any]:
    """The entries of a mapping given as the scenario, with their keys spelled as in `known`."""
    if "max_episode_steps" in scenario and "max_episode_steps" not in known:
        remedy = (
            "a single environment's time limit is a wrapper's, so it cannot be set in the "
            "scenario. Give it as a keyword: gymnasium.make(id, max_episode_steps=...)."
        )
        raise checks.refuse("max_episode_steps", scenario["max_episode_steps"], remedy)
    return checks.known_keys("key", scenario, known)


def _check_keywords(keywords: Mapping[str, Any], known: list[str]) -> None:
    for name in keywords:
        try:
            checks.one_of("key", name, known)
        except checks.InputError as error:
            message = f"Got an unexpected keyword argument {name!r}. {error}"
            raise checks.UnknownKeyword(message) from None
