"""A trained agent, and how it is loaded from a run."""

import copy
import os
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import ArrayLike

from relay_agents.informed.kinds import scorer_for
from relay_agents.informed.state_model import StateScorer, draw_choices
from relay_agents.limits import limits_of
from relay_agents.recipes import Sb3Recipe, as_trained
from relay_agents.runs.catalogue import folder_of, pretrained_names
from relay_agents.runs.folder import WEIGHTS
from relay_agents.runs.manifest import Manifest, read_manifest
from relay_agents.runs.origin import Origin
from relay_agents.runs.tensors import load_weights, read_tensors
from relay_agents.sb3_policies import policy_for
from relay_baselines import holdout
from relay_env import InputError, Network, checks
from relay_env.network import EnvLike
from relay_env.numerics import MAX_SEED, Floats, Purpose, Singles, generator
from relay_env.simulation.wrapping import bare_network

_OWN_DICE = 2**62  # a part of the random streams that no training and no comparison uses


class Agent:
    """A learned policy, as `train`, `resume` and `load_agent` return it.

    On a model with limits, the best policy may have to choose at random. There an agent other than
    `dqn` draws its actions, from a seeded stream of its own.

    Args:
        module: The trained scorer or SB3 policy. The other arguments become the attributes.

    Attributes:
        name: The algorithm, such as "ppo".
        network: The network whose observations the agent reads and whose actions it gives.
        caveats: Sentences to report with the agent's results, such as that training was cut short.
        origin: What is known of the agent's training.
    """

    def __init__(
        self,
        name: str,
        network: Network,
        module: torch.nn.Module,
        caveats: tuple[str, ...] = (),
        origin: Origin | None = None,
    ) -> None:
        self.name, self.network = name, network
        self.caveats, self.origin = caveats, origin or Origin(network)
        self._module: Any = module
        self._as_trained = as_trained(name, network)
        # A structured PPO's likeliest action is the one with the best score, and asking the
        # scorer is quicker than going through SB3.
        structured = getattr(getattr(module, "mlp_extractor", None), "scorer", None)
        self._scorer = {"afterstate": module, "ppo": structured}.get(name)
        self._draws = name != "dqn" and bool(limits_of(self.origin.network or network))
        self._dice = generator(Purpose.ACTING, 0, _OWN_DICE)

    def seeded(self, seed: int = 0) -> Self:
        """The same agent, with its random choices started afresh.

        Args:
            seed: Seeds the choices that keep a model's limits. A loaded agent starts from 0.

        Returns:
            A copy that shares this agent's weights.
        """
        twin, seed = copy.copy(self), checks.whole_number("seed", seed, 0, MAX_SEED)
        twin._dice = generator(Purpose.ACTING, seed, _OWN_DICE)
        return twin

    def predict(
        self,
        observation: ArrayLike | Mapping[str, ArrayLike],
        state: object = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, object]:
        """Choose actions, with the signature of Stable-Baselines3's `predict`.

        Args:
            observation: One observation of the environment, or a batch of them. `maskable-ppo`
                works out its own masks from it.
            state: Returned as it is, since an agent has no memory.
            episode_start: Not used, for the same reason.
            deterministic: If False, PPO samples its action and DQN may explore. `afterstate`
                never explores. With limits, True gives the policy that was trained to keep them,
                random choices included.

        Returns:
            The action, or a batch of actions, and `state`.
        """
        batch = self.network.codec.as_batch(observation).copy()
        if self._draws or isinstance(self._module, StateScorer):
            choices = draw_choices(self._chances(batch), self._dice)[:, None]
        elif self._scorer and (deterministic or self.name == "afterstate"):
            with torch.no_grad():
                scores = self._scorer(torch.from_numpy(batch))
            choices = scores.pick(scores.scores.argmax(dim=2)).numpy()
        else:
            masks = self._masks(batch)
            own_actions, _ = self._module.predict(batch, deterministic=deterministic, **masks)
            choices = self._as_trained.actions.to_choices(own_actions, (len(batch),))
        actions = self.network.actions.from_choices(choices)
        return actions[0, ...] if self.network.codec.is_single(observation) else actions, state

    def _masks(self, batch: Singles) -> dict[str, Any]:
        """The keyword that gives an SB3 policy its masks, if it takes any."""
        is_masked = self.name == "maskable-ppo"
        return {"action_masks": self._as_trained.action_masks(batch)} if is_masked else {}

    def _chances(self, batch: Singles) -> Floats:
        """(envs, choices): the policy on a model with state."""
        if isinstance(self._module, StateScorer):
            return self._module.policy(self._module.look(batch))
        with torch.no_grad():
            found = self._module.get_distribution(torch.from_numpy(batch), **self._masks(batch))
        return found.distribution.probs.double().numpy()


def load_agent(
    run: str | os.PathLike, env: EnvLike | None = None, *, transfer: bool = False
) -> Agent:
    """Load a trained agent. No pickle is read, so a run cannot execute code.

    Args:
        run: A run's folder, or one of `pretrained_names()`.
        env: The environment or `Network` to play, by default that of training. It may differ from
            training in its channel model, penalties and traffic.
        transfer: Also allow other mean gains, powers or buffers. The agent then reads the new
            observations as they are.

    Returns:
        The agent, with any `caveats` about its results on `env`.

    Raises:
        InputError: If the run is missing or damaged, or does not fit `env`.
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
    # The weights were fitted to the CSI delay, the penalties and the traffic of training, so the
    # look-ahead keeps those values whatever `env` has.
    names = "csi_delay", "delay_penalty", *trained_on.scenario.traffic_fields
    kept = {name: getattr(trained_on.scenario, name) for name in names}
    if network.protocol.kind == "state-model":
        _check_same_limits(run, trained_on, network)
        if network.scenario.drop_penalty != trained_on.scenario.drop_penalty:
            kept["drop_penalty"] = trained_on.scenario.drop_penalty
    module = _blank_module(manifest, as_trained(manifest.algo, network).replace(**kept))
    load_weights(module, tensors, folder / WEIGHTS)
    origin = Origin.of_run(run, manifest, trained_on, details["frames"])
    caveats = origin.caveats
    if env is not None and origin.learned and origin.learned.overlaps(network.scenario):
        caveats += (holdout.optimistic(run),)
    return Agent(manifest.algo, network, module, caveats, origin)


def _check_same_limits(run: str | os.PathLike, trained_on: Network, network: Network) -> None:
    """Even with `transfer`, only the bounds may differ: an agent has weights for each limit."""
    then, now = limits_of(trained_on), limits_of(network)
    if [limit[:2] for limit in then] != [limit[:2] for limit in now]:
        ours, theirs = (", ".join(map(str, limits)) or "no limits" for limits in (then, now))
        raise InputError(f"The run {run} was trained with {ours}, and cannot play with {theirs}.")


def _blank_module(manifest: Manifest, network: Network) -> torch.nn.Module:
    """An untrained module of the shape that the run's weights have."""
    recipe = manifest.settings()
    with torch.random.fork_rng(devices=[]):  # loading leaves the caller's random stream alone
        if not isinstance(recipe, Sb3Recipe):
            return scorer_for(network, recipe)
        policy, arguments = policy_for(manifest.algo, network, recipe)
        return policy(network.codec.space(), network.actions.space(), lambda _: 0.0, **arguments)
