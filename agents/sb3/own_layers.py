"""Put a module of ours in place of an SB3 policy's layers."""

from typing import Any

from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import nn


class OwnHeads:
    """For an actor-critic policy. `heads` gives logits and values, as SB3's extractor would."""

    def heads(self) -> nn.Module:
        raise NotImplementedError

    def _build(self: Any, lr_schedule: Any) -> None:
        self.mlp_extractor = self.heads()
        self.action_net, self.value_net = nn.Identity(), nn.Identity()
        self.optimizer = self.optimizer_class(
            self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs
        )


class OwnActionValues(DQNPolicy):
    def action_values(self) -> nn.Module:
        raise NotImplementedError

    def make_q_net(self: Any) -> QNetwork:
        flatten = FlattenExtractor(self.observation_space)
        q_network: Any = QNetwork(self.observation_space, self.action_space, flatten, 1, [])
        q_network.q_net = self.action_values()
        return q_network
