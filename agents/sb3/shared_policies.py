"""Model-free policies whose weights are shared across users.

Such a policy knows which user each entry of the observation belongs to, and which users each action
serves. Both follow from its `layout`, which holds only the protocol's name and the number of users.
It knows no gains, buffers or rate formulas.
"""

import itertools
from typing import Any

import numpy as np
import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import create_mlp
from torch import Tensor, nn

from relay_agents.sb3.own_layers import OwnActionValues, OwnHeads
from relay_env import Network
from relay_env.frame import TwoWay
from relay_env.numerics import Ints

_WIDTH = 32  # of each user's two layers
_OWN_BIAS, _FIRST_OUTPUT = 0.3, 0.01  # the scales of the initial weights
# For each mode, a user's layers output three terms: one for when that user is served on the
# uplink, one for the downlink, and one that is averaged over all users.
_ROLES = 3


def shared_layout(network: Network) -> dict[str, Any]:
    """The plain data from which the policy is built."""
    shown = {"show_means": True} if network.scenario.show_means else {}
    return {"protocol": network.protocol.name, "users": network.scenario.users, **shown}


def _wiring(layout: dict[str, Any], flat: bool) -> tuple[Ints, Ints, Ints, int]:
    """How the policy is wired, for a `shared_layout` and flat or paired actions.

    Returns:
        Each user's own entries of the observation (users, entries), the entries that all
        users see, the outputs that each score adds up, and the number of outputs per user.
    """
    users, any_gains = layout["users"], [0] * layout["users"]
    network = Network(layout["protocol"], ue_relay_db=any_gains, ue_bs_db=any_gains)
    protocol = network.protocol_as(TwoWay)
    own = np.arange(2 * users).reshape(2, users).T
    levels = protocol.links + np.arange(protocol.level_entries)
    if protocol.kind == "traffic":  # its levels are grouped by user
        own = np.hstack([own, levels.reshape(users, -1)])
    common = np.r_[protocol.links - 1, levels]
    if layout.get("show_means"):  # the means come last, in the order of the links
        first = protocol.links + protocol.level_entries
        own, common = np.hstack([own, first + own[:, :2]]), np.r_[common, first + common[0]]
    return own.copy(), common, _terms(protocol, flat), len(protocol.modes) * _ROLES


def _terms(protocol: TwoWay, flat: bool) -> Ints:
    """(scores, terms): indices into the flattened outputs, of shape (users + 1, modes, roles).

    The extra user stands for the mean over all users.
    """
    everyone, modes, slots = protocol.users, len(protocol.modes), []
    for slot, count in enumerate(protocol.slot_choices):
        mode = protocol.choice_modes()[slot, :count]
        served = np.array([protocol.choice_users(0, slot, choice) for choice in range(count)])
        # If all choices of a mode have the same user in a role, that role takes the mean instead.
        for same in np.unique(mode)[:, None] == mode:
            served[np.ix_(same, np.ptp(served[same], axis=0) == 0)] = everyone
        whose = np.c_[served, np.full(count, everyone)]
        slots.append((whose * modes + mode[:, None]) * _ROLES + np.arange(_ROLES))
    return np.vstack([np.hstack(each) for each in itertools.product(*slots)] if flat else slots)


class _ActionScores(nn.Module):
    """An action's score adds up terms from the users that it serves, and from the mean of all."""

    def __init__(self, layout: dict[str, Any], flat: bool) -> None:
        super().__init__()
        *indices, outputs = _wiring(layout, flat)
        self._own, self._common, self._terms = map(torch.from_numpy, indices)
        self.from_own = nn.Linear(self._own.shape[1], _WIDTH, bias=False)
        self.from_common = nn.Linear(len(self._common), _WIDTH)
        # Each link's entry is standardised, so only this bias can learn that one user is nearer.
        self.own_bias = nn.Parameter(_OWN_BIAS * torch.randn(len(self._own), _WIDTH))
        self.hidden = nn.Linear(_WIDTH, _WIDTH)
        self.output = nn.Linear(_WIDTH, outputs)
        with torch.no_grad():
            self.output.weight *= _FIRST_OUTPUT
            self.output.bias.zero_()

    def forward(self, observations: Tensor) -> Tensor:
        common = self.from_common(observations[:, self._common])[:, None] + self.own_bias
        first = torch.relu(self.from_own(observations[:, self._own]) + common)
        each = self.output(torch.relu(self.hidden(first)))
        terms = torch.cat([each.flatten(1), each.mean(dim=1)], dim=1)
        return nn.functional.embedding_bag(self._terms, terms.T.contiguous(), mode="sum").T


class _ActorCritic(nn.Module):
    """Two separate modules, with the methods of SB3's `MlpExtractor`."""

    def __init__(self, actor: nn.Module, critic: nn.Module) -> None:
        super().__init__()
        self.actor, self.critic = actor, critic

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        return self.actor(observations), self.critic(observations)

    def forward_actor(self, observations: Tensor) -> Tensor:
        return self.actor(observations)

    def forward_critic(self, observations: Tensor) -> Tensor:
        return self.critic(observations)


class _Dueling(_ActorCritic):
    """Action values as the sum of each action's advantage and the state's value."""

    def forward(self, observations: Tensor) -> Tensor:  # type: ignore[override]
        return self.actor(observations) + self.critic(observations)


def _actor_and_critic(policy: Any) -> tuple[nn.Module, nn.Module]:
    actor = _ActionScores(policy.description, flat=policy.action_space.shape == ())
    inputs = policy.observation_space.shape[0]
    return actor, nn.Sequential(*create_mlp(inputs, 1, policy.net_arch, policy.activation_fn))


class _SharedHeads(OwnHeads):
    def own_layers(self) -> nn.Module:
        return _ActorCritic(*_actor_and_critic(self))


class SharedPolicy(_SharedHeads, ActorCriticPolicy):  # type: ignore[misc]
    """For PPO."""


class MaskableSharedPolicy(_SharedHeads, MaskableActorCriticPolicy):  # type: ignore[misc]
    """For MaskablePPO."""


class SharedDqnPolicy(OwnActionValues):
    """For DQN."""

    def own_layers(self) -> nn.Module:
        return _Dueling(*_actor_and_critic(self))
