"""Modules that score each choice. `afterstate` and the structured SB3 policies use them."""

from typing import Any, NamedTuple

import torch
from stable_baselines3.common.torch_layers import create_mlp
from torch import Tensor, nn

from relay_agents.informed.lookahead import Lookahead, Outlook
from relay_agents.recipes import Recipe
from relay_env.frame import Protocol

_CONTEXT_RATE = 0.1  # damps the channel network, so that it can share the weights' learning rate


class Scores(NamedTuple):
    """A scorer's result. An action's value is the sum of its slots' scores, plus `rest`."""

    choices: Tensor  # (batch, slots, candidates)
    scores: Tensor  # (batch, slots, candidates)
    rest: Tensor  # (batch,): in round robin, the value of the other users' buffers

    def best_value(self) -> Tensor:
        return self.scores.amax(dim=2).sum(dim=1) + self.rest

    def pick(self, ranks: Tensor) -> Tensor:
        """The choices (batch, slots) at these ranks among the candidates."""
        return self.choices.gather(2, ranks[..., None])[..., 0]


class LinearScorer(nn.Module):
    """Scores a choice as its shaped reward plus the learned value of the levels after it.

    The value is linear in the look-ahead's features, which are polynomials of the levels. All
    choices share the weights, so there are no more weights where there are more actions. With
    `channel_input`, a small network of the observed channel adds to the weights, so that the
    price of a stored bit can follow the fading.
    """

    def __init__(self, lookahead: Lookahead, protocol: Protocol, recipe: Recipe) -> None:
        super().__init__()
        self.lookahead, self._links = lookahead, protocol.links
        shape = (protocol.turns, protocol.slots, lookahead.feature_count)
        self.weights = nn.Parameter(torch.zeros(shape))
        self.context = None
        if recipe.channel_input:
            self.context = _zero_mlp(self._links, self.weights.numel(), recipe.hidden, nn.Tanh)

    def forward(self, observations: Tensor, outlook: Any = None) -> Scores:
        outlook = outlook or self.lookahead(observations.numpy())
        choices, rewards, features, waiting, turns = map(torch.from_numpy, outlook)
        weights = self.weights.expand(len(rewards), -1, -1, -1)
        if self.context is not None:
            channel = observations[:, : self._links]
            weights = weights + _CONTEXT_RATE * self.context(channel).view_as(weights)
        if waiting.numel():
            rest = (waiting * weights[:, :, 0]).sum(dim=(1, 2))
            own = weights[torch.arange(len(rewards)), turns]
        else:
            rest, own = torch.zeros(len(rewards)), weights[:, 0]
        return Scores(choices, rewards + (features * own[:, :, None]).sum(dim=3), rest)


class ResidualScorer(nn.Module):
    """Scores a choice as the look-ahead's fixed guess plus a small network of its features.

    This suits problems with too many queues for a polynomial. All choices of a slot share one
    network. With `channel_input`, the network sees the links too.
    """

    def __init__(self, lookahead: Lookahead, protocol: Protocol, recipe: Recipe) -> None:
        super().__init__()
        self.lookahead, self._links = lookahead, protocol.links if recipe.channel_input else 0
        inputs = lookahead.feature_count + self._links
        self.slots = nn.ModuleList(
            _zero_mlp(inputs, 1, recipe.hidden, nn.SiLU) for _ in range(protocol.slots)
        )

    def forward(self, observations: Tensor, outlook: Outlook | None = None) -> Scores:
        outlook = outlook or self.lookahead(observations.numpy())
        choices, guesses, features = map(torch.from_numpy, outlook)
        if self._links:
            links = observations[:, None, None, : self._links].expand(*features.shape[:3], -1)
            features = torch.cat([features, links], dim=3)
        learned = torch.stack([mlp(features[:, slot]) for slot, mlp in enumerate(self.slots)], 1)
        return Scores(choices, guesses + learned[..., 0], torch.zeros(len(choices)))


def _zero_mlp(inputs: int, outputs: int, hidden: tuple[int, ...], activation: type) -> nn.Module:
    """A multilayer perceptron whose output is 0 until it is trained."""
    layers = create_mlp(inputs, outputs, list(hidden), activation)
    for parameter in layers[-1].parameters():
        nn.init.zeros_(parameter)
    return nn.Sequential(*layers)
