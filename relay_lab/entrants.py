"""Turn the ways of naming a policy into objects with `predict`."""

import collections
import dataclasses
import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import relay_baselines
from relay_agents import catalogue
from relay_env import InputError, Network, RelayEnv, checks
from relay_lab.extras import require


@dataclasses.dataclass(frozen=True)
class Entrant:
    name: str
    policy: Any
    folder: Path | None = None  # of a saved run
    notes: tuple[str, ...] = ()


def default_baselines(network: Network) -> list[str]:
    best = "optimal" if network.scenario.independent_frames else "independent"
    direct = ["direct"] if network.protocol.direct_modes else []
    return [best, "priced", "paper", "greedy", *direct, "random"]


def enter(network: Network, policies: Sequence[Any] | Mapping[str, Any]) -> list[Entrant]:
    """Entrants with distinct names."""
    if isinstance(policies, Mapping):
        entrants = [
            dataclasses.replace(entrant_for(network, policy), name=str(name))
            for name, policy in policies.items()
        ]
    else:
        listed = policies if isinstance(policies, list | tuple) else [policies]
        entrants = [entrant_for(network, policy) for policy in listed]
    if not entrants:
        raise InputError("policies is empty: name at least one, such as paper.")
    counts = collections.Counter(entrant.name for entrant in entrants)
    named: dict[str, Entrant] = {}
    for number, entrant in enumerate(entrants, start=1):
        name = entrant.name
        if counts[name] > 1 and entrant.folder:
            name = f"{name} ({entrant.folder})"
        name = f"{name} #{number}" if name in named else name
        named[name] = dataclasses.replace(entrant, name=name)
    return list(named.values())


def run_folder(name: Any) -> Path | None:
    """The folder that `name` stands for, if it names a saved run or a pretrained agent."""
    if isinstance(name, str) and name.strip().lower() in relay_baselines.NAMES:
        return None
    if not isinstance(name, str | os.PathLike):
        return None
    folder = catalogue.folder_of(name)
    return folder if folder.is_dir() else None


def entrant_for(
    network: Network,
    source: Any,
    *,
    tuned_on: Network | None = None,
    lambdas: Any = None,
    transfer: bool = False,
) -> Entrant:
    if isinstance(source, Entrant):
        return source
    if not isinstance(source, str | os.PathLike):
        name = getattr(source, "name", None) or getattr(source, "__name__", type(source).__name__)
        return Entrant(str(name), _own_policy(network, source))
    text = os.fspath(source).strip()
    if isinstance(source, str) and text.lower() in relay_baselines.NAMES:
        return _baseline(tuned_on or network, text.lower(), lambdas)
    if folder := run_folder(source):
        require("train", "A trained agent")
        from relay_agents import load_agent

        agent = load_agent(folder, network, transfer=transfer)
        return Entrant(agent.name, agent, folder, agent.caveats)
    if text.lower().endswith(".zip"):
        require("train", "An SB3 zip")
        from relay_agents.sb3_zip import load_zip

        return Entrant(text, _Predictor(network, load_zip(Path(text), network)))
    if ":" in text and not Path(text).drive and "/" not in text:
        return Entrant(text, _own_policy(network, checks.import_named("policy", text)))
    raise InputError(
        f"Unknown policy {text!r}: give a baseline, a run folder, an SB3 zip or module:callable. "
        + checks.suggestion(text, [*relay_baselines.NAMES, *catalogue.pretrained_names()])
    )


def _baseline(network: Network, name: str, lambdas: Any) -> Entrant:
    own_lambdas = lambdas if name in ("paper", "priced") else None
    notes: tuple[str, ...] = ()
    if name == "optimal" and not network.scenario.independent_frames:
        notes = ("The row 'optimal' is the independent-frame solution. It is not optimal here.",)
    return Entrant(name, relay_baselines.make(name, network, lambdas=own_lambdas), notes=notes)


def _own_policy(network: Network, found: Any) -> Any:
    """A callable whose first parameter is named `env` builds the policy; any other is one."""
    if not _predicts(found) and callable(found) and _parameters(found)[:1] == ["env"]:
        found = found(RelayEnv(network))  # not one that is played, so it gives nothing away
    elif isinstance(found, type):
        found = found()
    if _predicts(found):
        if isinstance(getattr(found, "network", None), Network):
            _check_made_for(found.network, network)
        return found if type(found) is relay_baselines.Baseline else _Predictor(network, found)
    if callable(found):
        return _FunctionPolicy(found)
    raise checks.refuse("policy", found, "give a function of the observation, or predict().")


def _check_made_for(own: Network, network: Network) -> None:
    changes = own.differences_from(network)
    if own.protocol.name != network.protocol.name:
        changes.insert(0, f"protocol = {own.protocol.name} (here {network.protocol.name})")
    if changes:
        raise InputError(f"The policy was made for another network: {', '.join(changes)}.")


def _predicts(found: Any) -> bool:
    return hasattr(found, "predict") and not isinstance(found, type)


def _parameters(function: Callable) -> list[str]:
    try:
        return list(inspect.signature(function).parameters)
    except ValueError:  # some built-ins have no signature
        return []


class _Predictor:
    """Passes masks to a policy that takes them, since MaskablePPO ignores them otherwise."""

    def __init__(self, network: Network, policy: Any) -> None:
        self._policy, self._network = policy, network
        self._masked = "action_masks" in _parameters(policy.predict)
        # Its actions may be flat where ours are not, or the reverse.
        self._own, made_for = network, getattr(policy, "network", None)
        if isinstance(made_for, Network):
            self._own = made_for
        elif hasattr(policy, "action_space"):  # an SB3 model
            self._own = network.replace(flat_actions=policy.action_space.shape == ())

    def predict(self, observations: Any, state: Any, starts: Any, deterministic: bool) -> tuple:
        masks = {"action_masks": self._own.action_masks(observations)} if self._masked else {}
        result = self._policy.predict(
            observations, state=state, episode_start=starts, deterministic=deterministic, **masks
        )
        if not (isinstance(result, tuple) and len(result) == 2):
            raise InputError("predict() must return the pair (actions, state).")
        choices = self._own.actions.to_choices(result[0], (len(observations),))
        return self._network.actions.from_choices(choices), result[1]


class _FunctionPolicy:
    def __init__(self, function: Callable) -> None:
        self._function = function

    def predict(self, observations: np.ndarray, state: Any, *_: Any) -> tuple:
        return [self._function(observation) for observation in observations], state
