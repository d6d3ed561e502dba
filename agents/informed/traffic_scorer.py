"""The network behind `afterstate` and the structured SB3 policies, where there is traffic."""

import torch
from stable_baselines3.common.torch_layers import create_mlp
from torch import Tensor, nn

from relay_agents.informed.scorer import Scores
from relay_agents.informed.traffic_lookahead import TrafficLookahead, TrafficOutlook
from relay_agents.recipes import Recipe
from relay_env import Network


class TrafficScorer(nn.Module):
    """Scores a choice by the value of the queues after it: a fixed guess, plus a small network.

    There are too many queues for a polynomial. All choices of a slot share the network. With
    `channel_input`, it sees the links too.
    """

    def __init__(self, network: Network, recipe: Recipe) -> None:
        super().__init__()
        self.lookahead = TrafficLookahead(network)
        self._links = network.protocol.links if recipe.channel_input else 0
        inputs = self.lookahead.feature_count + self._links
        self.slots = nn.ModuleList()
        for _ in range(network.protocol.slots):
            layers = create_mlp(inputs, 1, list(recipe.hidden), nn.SiLU)
            for parameter in layers[-1].parameters():
                nn.init.zeros_(parameter)
            self.slots.append(nn.Sequential(*layers))

    def forward(self, observations: Tensor, outlook: TrafficOutlook | None = None) -> Scores:
        outlook = outlook or self.lookahead(observations.numpy())
        choices, guesses, features = map(torch.from_numpy, outlook)
        if self._links:
            links = observations[:, None, None, : self._links].expand(*features.shape[:3], -1)
            features = torch.cat([features, links], dim=3)
        learned = [network(features[:, slot]) for slot, network in enumerate(self.slots)]
        return Scores(
            choices, guesses + torch.stack(learned, dim=1)[..., 0], torch.zeros(len(choices))
        )
