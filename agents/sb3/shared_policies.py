"""Model-free policies whose weights are shared across users.

They are told whose each entry of the observation is, and whom each action serves. That is
their `layout`: the protocol's name and the number of users, and nothing of the network.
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
from relay_env.numerics import Ints

_WIDTH = 32  # of each user's two layers
_ROLES = 3  # terms that a user gives a mode: as its uplink user, its downlink user, or an onlooker
_OWN_BIAS, _FIRST_OUTPUT = 0.3, 0.01  # scales of the first weights


class _ActionScores(nn.Module):
    """An action's score adds up terms from the users that it serves, and from the mean of all."""

    def __init__(self, layout: dict[str, Any], flat: bool) -> None:
        super().__init__()
        any_gains = [0] * layout["users"]
        protocol = Network(layout["protocol"], ue_relay_db=any_gains, ue_bs_db=any_gains).protocol
        self._own, self._common = map(torch.from_numpy, _columns(protocol))
        self._terms = torch.from_numpy(_terms(protocol, flat))
        self.from_own = nn.Linear(self._own.shape[1], _WIDTH, bias=False)
        self.from_common = nn.Linear(len(self._common), _WIDTH)
        # Readings are standardised, so only this can show that one user is nearer than another.
        self.own_bias = nn.Parameter(_OWN_BIAS * torch.randn(protocol.users, _WIDTH))
        self.hidden = nn.Linear(_WIDTH, _WIDTH)
        self.output = nn.Linear(_WIDTH, len(protocol.modes) * _ROLES)
        with torch.no_grad():
            self.output.weight *= _FIRST_OUTPUT
            self.output.bias.zero_()

    def forward(self, observations: Tensor) -> Tensor:
        common = self.from_common(observations[:, self._common])[:, None] + self.own_bias
        first = torch.relu(self.from_own(observations[:, self._own]) + common)
        each = self.output(torch.relu(self.hidden(first)))
        terms = torch.cat([each.flatten(1), each.mean(dim=1)], dim=1)
        return nn.functional.embedding_bag(self._terms, terms.T.contiguous(), mode="sum").T


def _columns(protocol: Any) -> tuple[Ints, Ints]:
    """The observation's entries that are each user's (users, entries), and those that all see."""
    users, links = protocol.users, protocol.links
    own = np.arange(2 * users).reshape(2, users).T
    levels = np.arange(links, links + protocol.level_entries)
    if protocol.has_traffic:
        own = np.hstack([own, levels.reshape(users, -1)])
    return np.ascontiguousarray(own), np.r_[links - 1, levels]


def _terms(protocol: Any, flat: bool) -> Ints:
    """(scores, terms in each): places in a row of (users and then their mean, modes, roles)."""
    everyone, modes, slots = protocol.users, len(protocol.modes), []
    for slot, count in enumerate(protocol.slot_choices):
        mode = protocol.choice_modes()[slot, :count]
        served = np.array([protocol.choice_users(0, slot, choice) for choice in range(count)])
        for same in np.unique(mode)[:, None] == mode:  # a role that never varies names no user
            served[np.ix_(same, np.ptp(served[same], axis=0) == 0)] = everyone
        whose = np.c_[served, np.full(count, everyone)]
        slots.append((whose * modes + mode[:, None]) * _ROLES + np.arange(_ROLES))
    return np.vstack([np.hstack(each) for each in itertools.product(*slots)] if flat else slots)


class _ActorCritic(nn.Module):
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
    def forward(self, observations: Tensor) -> Tensor:  # type: ignore[override]
        return self.actor(observations) + self.critic(observations)


class _WithLayout:
    def __init__(self, *arguments: Any, layout: dict[str, Any], **keywords: Any) -> None:
        self.__dict__["_layout"] = layout  # before nn.Module is ready to take attributes
        super().__init__(*arguments, **keywords)

    def _parts(self: Any) -> tuple[nn.Module, nn.Module]:
        scores = _ActionScores(self._layout, flat=self.action_space.shape == ())
        inputs = self.observation_space.shape[0]
        return scores, nn.Sequential(*create_mlp(inputs, 1, self.net_arch, self.activation_fn))


class _SharedHeads(_WithLayout, OwnHeads):
    def heads(self) -> nn.Module:
        return _ActorCritic(*self._parts())


class SharedPolicy(_SharedHeads, ActorCriticPolicy):  # type: ignore[misc]
    """For PPO."""


class MaskableSharedPolicy(_SharedHeads, MaskableActorCriticPolicy):  # type: ignore[misc]
    """For MaskablePPO."""


class SharedDqnPolicy(_WithLayout, OwnActionValues):
    def action_values(self) -> nn.Module:
        return _Dueling(*self._parts())
