"""A trained agent, and how it is loaded from a run."""

import os
from typing import Any

import numpy as np
import torch

from relay_agents.informed.kinds import scorer_for
from relay_agents.recipes import Sb3Recipe
from relay_agents.runs.catalogue import folder_of, pretrained_names
from relay_agents.runs.folder import WEIGHTS
from relay_agents.runs.manifest import Manifest, read_manifest
from relay_agents.runs.origin import Origin
from relay_agents.runs.tensors import load_weights, read_tensors
from relay_agents.sb3.learner import policy_for
from relay_baselines import holdout
from relay_env import InputError, Network, checks
from relay_env.simulation.wrapping import bare_network


class Agent:
    """A learned policy. `maskable-ppo` works out its own masks from the observation."""

    def __init__(
        self,
        name: str,
        network: Network,
        module: Any,
        caveats: tuple[str, ...] = (),
        origin: Origin | None = None,
    ) -> None:
        self.name, self.network = name, network  # the name is the algorithm's
        self.caveats, self.origin = caveats, origin or Origin(network)
        self._module, self._own = module, as_trained(name, network)
        # A structured PPO's likeliest action is its best score, which is quicker to ask for.
        structured = getattr(getattr(module, "mlp_extractor", None), "scorer", None)
        self._scorer = {"afterstate": module, "ppo": structured}.get(name)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        """The action for one observation, or actions for a batch."""
        batch = self.network.codec.as_batch(observation).copy()
        if self._scorer and (deterministic or self.name == "afterstate"):
            with torch.no_grad():
                scores = self._scorer(torch.from_numpy(batch))
            choices = scores.pick(scores.scores.argmax(dim=2)).numpy()
        else:
            masked = self.name == "maskable-ppo"
            masks = {"action_masks": self._own.action_masks(batch)} if masked else {}
            own_actions, _ = self._module.predict(batch, deterministic=deterministic, **masks)
            choices = self._own.actions.to_choices(own_actions, (len(batch),))
        actions = self.network.actions.from_choices(choices)
        return actions[0, ...] if self.network.codec.is_single(observation) else actions, state


def as_trained(algo: str, network: Network) -> Network:
    """The network with actions in the form that `algo` needs."""
    return network.replace(flat_actions=algo == "dqn")


def load_agent(run: str | os.PathLike, env: Any = None, *, transfer: bool = False) -> Agent:
    """The agent in a run folder, or the pretrained one of that name. No pickle is read.

    `env` may differ from training in its channel model, delay penalty and traffic. Other mean
    gains, powers or buffers need `transfer=True`, and the agent reads the new observation as is.
    """
    folder = folder_of(run)
    if not folder.exists():
        raise InputError(
            f"No run or agent {str(run)!r}. {checks.suggestion(run, pretrained_names())}"
        )
    manifest, trained_on = read_manifest(folder)
    network = trained_on if env is None else bare_network(env)
    network.check_fits(f"The run {run}", trained_on, transfer)
    tensors, details = read_tensors(folder / WEIGHTS)
    # The weights have learned to correct for the delay, the penalty and the traffic of training.
    names = "csi_delay", "delay_penalty", *trained_on.scenario.traffic_fields
    kept = {name: getattr(trained_on.scenario, name) for name in names}
    module = _blank_module(manifest, as_trained(manifest.algo, network).replace(**kept))
    load_weights(module, tensors, folder / WEIGHTS)
    origin = Origin.of_run(run, manifest, trained_on, details["frames"])
    caveats = origin.caveats
    if env is not None and origin.learned and origin.learned.overlaps(network.scenario):
        caveats += (holdout.optimistic(run),)
    return Agent(manifest.algo, network, module, caveats, origin)


def _blank_module(manifest: Manifest, network: Network) -> torch.nn.Module:
    recipe = manifest.settings()
    with torch.random.fork_rng(devices=[]):  # loading leaves the caller's random stream alone
        if not isinstance(recipe, Sb3Recipe):
            return scorer_for(network, recipe)
        policy, arguments = policy_for(manifest.algo, network, recipe)
        return policy(network.codec.space(), network.actions.space(), lambda _: 0.0, **arguments)
