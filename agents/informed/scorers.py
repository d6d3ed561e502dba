"""Modules that score each choice. `afterstate` and the structured SB3 policies use them."""

from typing import Any, NamedTuple

import torch
from stable_baselines3.common.torch_layers import create_mlp
from torch import Tensor, nn
from torch.nn.functional import embedding_bag

from relay_agents.informed.changes import Outlook, as_sums, likely_best
from relay_agents.informed.lookahead import Lookahead
from relay_agents.recipes import Recipe
from relay_env import Network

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
    `channel_input` or `show_means`, a small network of those entries adds to the weights, so that
    the price of a stored bit can follow the fading or the shadowing.
    """

    def __init__(self, lookahead: Lookahead, network: Network, recipe: Recipe) -> None:
        super().__init__()
        self.lookahead, self._entries = lookahead, context_entries(network, recipe)
        shape = (network.protocol.turns, network.protocol.slots, lookahead.feature_count)
        self.weights = nn.Parameter(torch.zeros(shape))
        self.context = None
        if self._entries:
            self.context = zero_mlp(
                len(self._entries), self.weights.numel(), recipe.hidden, nn.Tanh
            )

    def outlook(self, observations: Tensor) -> Any:
        return self.lookahead(observations.numpy())

    def forward(self, observations: Tensor, outlook: Any = None) -> Scores:
        outlook = outlook or self.outlook(observations)
        choices, rewards, features, waiting, turns = map(torch.from_numpy, outlook)
        weights = self.weights.expand(len(rewards), -1, -1, -1)
        if self.context is not None:
            channel = observations[:, self._entries]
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
    network. With `channel_input` or `show_means`, the network sees those entries too.
    """

    def __init__(self, lookahead: Lookahead, network: Network, recipe: Recipe) -> None:
        super().__init__()
        self.lookahead, self._entries = lookahead, context_entries(network, recipe)
        self._shortlist = getattr(recipe, "shortlist", 0)
        inputs = lookahead.feature_count + len(self._entries)
        self.slots = nn.ModuleList(
            zero_mlp(inputs, 1, recipe.hidden, nn.SiLU) for _ in range(network.protocol.slots)
        )

    def outlook(self, observations: Tensor) -> Outlook:
        """The candidates to score: all choices, or with a `shortlist` the likeliest few."""
        outlook = self.lookahead(observations.numpy())
        if not 0 < self._shortlist < outlook.choices.shape[2]:
            return outlook
        with torch.enable_grad():
            before = torch.from_numpy(outlook.before).requires_grad_()
            context = observations[:, self._entries]
            values = [
                mlp(torch.cat([before[:, slot], context], dim=1))
                for slot, mlp in enumerate(self.slots)
            ]
            (slopes,) = torch.autograd.grad(torch.cat(values).sum(), before)
        return likely_best(outlook, slopes.contiguous().numpy(), self._shortlist)

    def forward(self, observations: Tensor, outlook: Outlook | None = None) -> Scores:
        outlook = outlook or self.outlook(observations)
        context = observations[:, self._entries]
        learned = [self._learned(outlook, slot, context) for slot in range(len(self.slots))]
        scores = torch.from_numpy(outlook.guesses) + torch.stack(learned, dim=1)
        return Scores(torch.from_numpy(outlook.choices), scores, torch.zeros(len(scores)))

    def _learned(self, outlook: Outlook, slot: int, context: Tensor) -> Tensor:
        """The learned part of each candidate's score: the slot's network of the features after it.

        Writing those features out would take batch × candidates × features numbers, although a
        candidate changes only a few. The first layer is linear, so it is applied once to the
        features before the choice. Each candidate then adds, for each feature that it changes, the
        change times that feature's column of weights. Only the later layers run on all candidates.

        Args:
            outlook: The features before the choice (batch, slots, features), and their changes.
            slot: Whose candidates and whose network to use.
            context: (batch, entries): the part of the observation that the network sees too.

        Returns:
            (batch, candidates), in the same unit as the outlook's guesses.
        """
        first, *later = self.slots[slot].children()
        before = first(torch.cat([torch.from_numpy(outlook.before[:, slot]), context], dim=1))
        table = torch.cat([before, first.get_parameter("weight").T])  # (batch + inputs, width)
        rows, weights, starts = map(torch.from_numpy, as_sums(outlook, slot))
        # The first layer's output (batch × candidates, width), as sums of weighted rows.
        values = embedding_bag(rows, table, starts, mode="sum", per_sample_weights=weights)
        for layer in later:
            values = layer(values)
        return values.view(len(before), -1)


def context_entries(network: Network, recipe: Recipe) -> list[int]:
    """The entries of the observation that a learned value sees, beside the levels."""
    links = range(network.protocol.links if recipe.channel_input else 0)
    return [*links, *range(network.codec.size_without_means, network.codec.size)]


def zero_mlp(inputs: int, outputs: int, hidden: tuple[int, ...], activation: type) -> nn.Sequential:
    """A multilayer perceptron whose output is 0 until it is trained."""
    layers = create_mlp(inputs, outputs, list(hidden), activation)
    for parameter in layers[-1].parameters():
        nn.init.zeros_(parameter)
    return nn.Sequential(*layers)
