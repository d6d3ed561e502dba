"""A trained agent, and how it is loaded from a run."""

import os
from typing import Any

import numpy as np
import torch

from relay_agents.catalogue import folder_of, pretrained_names
from relay_agents.manifest import Manifest, read_manifest
from relay_agents.recipes import Sb3Recipe
from relay_agents.sb3_learner import policy_class_and_arguments
from relay_agents.scorer import Scorer
from relay_agents.tensors import WEIGHTS, load_weights, read_tensors
from relay_env import InputError, Network, checks, network_of


class Agent:
    """A learned policy. `maskable-ppo` works out its own masks from the observation."""

    def __init__(
        self, name: str, network: Network, module: Any, caveats: tuple[str, ...] = ()
    ) -> None:
        self.name, self.network = name, network  # the name is the algorithm's
        self.caveats = caveats
        self._module, self._own = module, as_trained(name, network)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        """The action for one observation, or actions for a batch."""
        batch = self.network.codec.as_batch(observation).copy()
        if self.name == "afterstate":
            with torch.no_grad():
                scores = self._module(torch.from_numpy(batch))
            choices = scores.pick(scores.scores.argmax(dim=2)).numpy()
        else:
            masked = self.name == "maskable-ppo"
            masks = {"action_masks": self._own.action_masks(batch)} if masked else {}
            own_actions, _ = self._module.predict(batch, deterministic=deterministic, **masks)
            choices = self._own.actions.to_choices(own_actions, (len(batch),))
        actions = self.network.actions.from_choices(choices)
        return actions[0, ...] if np.ndim(observation) == 1 else actions, state


def as_trained(algo: str, network: Network) -> Network:
    """The network with actions in the form that `algo` needs."""
    return network.replace(flat_actions=algo == "dqn")


def load_agent(run: str | os.PathLike, env: Any = None, *, transfer: bool = False) -> Agent:
    """The agent in a run folder, or the pretrained one of that name. No pickle is read.

    `env` may differ from training in its channel model and its delay penalty. Other mean gains,
    powers or buffers need `transfer=True`, and the agent then reads the new observation as is.
    """
    folder = folder_of(run)
    if not folder.exists():
        raise InputError(
            f"No run or agent {str(run)!r}. {checks.suggestion(run, pretrained_names())}"
        )
    manifest, trained_on = read_manifest(folder)
    network = trained_on if env is None else network_of(env)
    _check_fit(f"The run {run}", trained_on, network, transfer)
    tensors, details = read_tensors(folder / WEIGHTS)
    # The weights have learned to correct for the delay and the penalty of training.
    kept = {name: getattr(trained_on.scenario, name) for name in ("csi_delay", "delay_penalty")}
    module = _blank_module(manifest, as_trained(manifest.algo, network).replace(**kept))
    load_weights(module, tensors, folder / WEIGHTS)
    caveats = []
    if details["frames"] < manifest.recipe["frames"]:
        planned = manifest.recipe["frames"]
        caveats.append(f"{run} stopped after {details['frames']:,} of {planned:,} frames.")
    if env is not None and _shares_rows(trained_on, network):
        caveats.append(f"{run} was trained on some of these rows, so its rate is optimistic.")
    return Agent(manifest.algo, network, module, tuple(caveats))


def _blank_module(manifest: Manifest, network: Network) -> torch.nn.Module:
    recipe = manifest.settings()
    with torch.random.fork_rng(devices=[]):  # loading leaves the caller's random stream alone
        if not isinstance(recipe, Sb3Recipe):
            return Scorer(network, recipe)
        policy, arguments = policy_class_and_arguments(manifest.algo, network, recipe)
        return policy(network.codec.space(), network.actions.space(), lambda _: 0.0, **arguments)


def _check_fit(who: str, trained_on: Network, network: Network, transfer: bool) -> None:
    shapes = [f"{n.protocol.title} with {n.scenario.users} users" for n in (trained_on, network)]
    if shapes[0] != shapes[1]:
        raise InputError(f"{who} was trained on {shapes[0]}, and cannot play {shapes[1]}.")
    changes = trained_on.differences_from(network)
    if changes and not transfer:
        raise InputError(
            f"{who} does not fit this network: it was trained with {', '.join(changes)}. "
            "To play it here all the same, pass --transfer (transfer=True in Python)."
        )


def _shares_rows(trained_on: Network, network: Network) -> bool:
    if not network.scenario.trace or network.scenario.trace != trained_on.scenario.trace:
        return False
    then, now = trained_on.scenario.trace_rows, network.scenario.trace_rows
    return max(then.start, now.start) < min(then.stop, now.stop)
