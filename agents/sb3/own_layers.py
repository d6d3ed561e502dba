"""Put a module of ours in place of an SB3 policy's layers."""

from collections.abc import Callable
from typing import Any

from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import nn


class OwnLayers:
    """A mixin for SB3 policies. A subclass builds its module in `own_layers`.

    The module is built from `description`, which is plain data in a zip's `policy_kwargs`. Its key
    there is `relay` for the structured policies, and `layout` for the shared ones.
    """

    own_layers: Callable[..., nn.Module]

    def __init__(
        self, *arguments: Any, relay: Any = None, layout: Any = None, **keywords: Any
    ) -> None:
        self.description = relay or layout  # set first, because SB3's constructor builds the layers
        super().__init__(*arguments, **keywords)


class OwnHeads(OwnLayers):
    """For an actor-critic policy. The module gives the logits and the value directly."""

    def _build(self: Any, lr_schedule: Any) -> None:
        self.mlp_extractor = self.own_layers()
        self.action_net, self.value_net = nn.Identity(), nn.Identity()
        self.optimizer = self.optimizer_class(
            self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs
        )


class OwnActionValues(OwnLayers, DQNPolicy):
    """For DQN. The module gives the value of each action."""

    def make_q_net(self: Any) -> QNetwork:
        flatten = FlattenExtractor(self.observation_space)
        q_network: Any = QNetwork(self.observation_space, self.action_space, flatten, 1, [])
        q_network.q_net = self.own_layers()
        return q_network
