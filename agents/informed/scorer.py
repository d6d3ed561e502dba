"""The network behind `afterstate` and the structured SB3 policies."""

from typing import NamedTuple

import torch
from stable_baselines3.common.torch_layers import create_mlp
from torch import Tensor, nn

from relay_agents.informed.lookahead import Lookahead, Outlook
from relay_agents.recipes import Recipe
from relay_env import Network

_CONTEXT_RATE = 0.1  # the channel network's output is damped, so one learning rate suits both


class Scores(NamedTuple):
    choices: Tensor  # (batch, slots, candidates)
    scores: Tensor  # (batch, slots, candidates)
    rest: Tensor  # (batch,): the worth of the buffers that wait in round robin

    def best_value(self) -> Tensor:
        return self.scores.amax(dim=2).sum(dim=1) + self.rest

    def pick(self, ranks: Tensor) -> Tensor:
        """The choices (batch, slots) at these ranks among the candidates."""
        return self.choices.gather(2, ranks[..., None])[..., 0]


class Scorer(nn.Module):
    """Scores a choice as its shaped reward plus the learned value of the levels after it.

    The value is a polynomial of the two levels. All choices share its weights, so their number
    does not grow with the number of actions. With `channel_input`, a small network of the
    observed channel adds to the weights, so a bit's price can follow the fading.
    """

    def __init__(self, network: Network, recipe: Recipe, every_choice: bool = False) -> None:
        super().__init__()
        self.lookahead = Lookahead(network, recipe.degree, every_choice)
        protocol, self._links = network.protocol, 2 * network.scenario.users + 1
        shape = (protocol.turns, protocol.slots, self.lookahead.feature_count)
        self.weights = nn.Parameter(torch.zeros(shape))
        self.context = None
        if recipe.channel_input:
            layers = create_mlp(self._links, self.weights.numel(), list(recipe.hidden), nn.Tanh)
            for parameter in layers[-1].parameters():
                nn.init.zeros_(parameter)
            self.context = nn.Sequential(*layers)

    def forward(self, observations: Tensor, outlook: Outlook | None = None) -> Scores:
        outlook = outlook or self.lookahead(observations.numpy())
        choices, gains, features, waiting, turns = map(torch.from_numpy, outlook)
        weights = self.weights.expand(len(gains), -1, -1, -1)
        if self.context is not None:
            channel = observations[:, : self._links]
            weights = weights + _CONTEXT_RATE * self.context(channel).view_as(weights)
        if waiting.numel():
            rest = (waiting * weights[:, :, 0]).sum(dim=(1, 2))
            own = weights[torch.arange(len(gains)), turns]
        else:
            rest, own = torch.zeros(len(gains)), weights[:, 0]
        return Scores(choices, gains + (features * own[:, :, None]).sum(dim=3), rest)
