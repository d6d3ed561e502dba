"""The structured SB3 policies, built on a scorer. Zips name them through `sb3_policies`."""

import math
from typing import Any

import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import Tensor, nn

from relay_agents.informed.kinds import scorer_for
from relay_agents.informed.scorers import Scores
from relay_agents.recipes import Recipe
from relay_agents.sb3.own_layers import OwnActionValues, OwnHeads
from relay_env import Network
from relay_env.network import described_network

_FIRST_SHARPNESS = 10.0  # logits per unit of score
_OFF_SHORTLIST = -1e4  # the logit of unscored choices; MaskablePPO's masked ones are lower still


def structured_arguments(network: Network, recipe: Recipe) -> dict[str, Any]:
    """`policy_kwargs` for these policies, as plain data, so that a zip outlives our internals."""
    scenario = network.scenario.to_dict() | {"trace": None, "trace_span": [0, 1], "channel": None}
    settings = recipe.model_dump(
        include=Recipe.model_fields.keys() - {"patience", "observed_shaping"}
    )
    return {"relay": {"protocol": network.protocol.name, "scenario": scenario, "recipe": settings}}


def _unpack(relay: dict[str, Any]) -> tuple[Network, Recipe]:
    return described_network(relay), Recipe(**relay["recipe"])


class _Offset(nn.Module):
    """A learned constant, added to values while they are fitted but not to their targets.

    The constant takes up the mean TD error, as the mean reward does in average-reward learning.
    Otherwise the polynomial would absorb that mean, and with γ near 1 its prices would be biased.
    """

    def __init__(self) -> None:
        super().__init__()
        self.mean_error = nn.Parameter(torch.zeros(()))

    def forward(self, values: Tensor) -> Tensor:
        return values + self.mean_error if self.training else values


class _ActorCritic(nn.Module):
    """Logits are the scores times a learned sharpness, and the critic is the best score."""

    def __init__(self, network: Network, recipe: Recipe) -> None:
        super().__init__()
        self.scorer, self.offset = scorer_for(network, recipe), _Offset()
        self.log_sharpness = nn.Parameter(torch.tensor(math.log(_FIRST_SHARPNESS)))
        self._counts = network.protocol.slot_choices

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        scores = self.scorer(observations)
        return self._logits(scores), self.offset(scores.best_value())[:, None]

    def forward_actor(self, observations: Tensor) -> Tensor:
        return self._logits(self.scorer(observations))

    def forward_critic(self, observations: Tensor) -> Tensor:
        return self.scorer(observations).best_value()[:, None]

    def _logits(self, scores: Scores) -> Tensor:
        behind = scores.scores - scores.scores.detach().amax(dim=2, keepdim=True)
        listed = (behind * self.log_sharpness.exp()).clamp(min=_OFF_SHORTLIST / 2)
        logits = torch.full((*listed.shape[:2], max(self._counts)), _OFF_SHORTLIST)
        logits = logits.scatter(2, scores.choices, listed)
        return torch.cat([logits[:, slot, :count] for slot, count in enumerate(self._counts)], 1)


class _StructuredHeads(OwnHeads):
    def own_layers(self) -> nn.Module:
        return _ActorCritic(*_unpack(self.description))


class StructuredPolicy(_StructuredHeads, ActorCriticPolicy):  # type: ignore[misc]
    """For PPO."""


class MaskableStructuredPolicy(_StructuredHeads, MaskableActorCriticPolicy):  # type: ignore[misc]
    """For MaskablePPO."""


class _ActionValues(nn.Module):
    """Every flat action's value. DQN explores beyond the shortlist, so all are scored."""

    def __init__(self, network: Network, recipe: Recipe) -> None:
        super().__init__()
        self.scorer = scorer_for(network, recipe, every_choice=True)
        self.offset, self._counts = _Offset(), network.protocol.slot_choices

    def forward(self, observations: Tensor) -> Tensor:
        scores = self.scorer(observations)
        values = scores.rest[:, None]
        for slot, count in enumerate(self._counts):
            values = (values[:, :, None] + scores.scores[:, slot, None, :count]).flatten(1)
        return self.offset(values)


class StructuredDqnPolicy(OwnActionValues):
    """For DQN."""

    def own_layers(self) -> nn.Module:
        return _ActionValues(*_unpack(self.description))
