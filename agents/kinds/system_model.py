"""A user's system model, with any number of buffers."""

from relay_agents.kinds.base import Kind
from relay_agents.kinds.system_model_lookahead import ModelLookahead
from relay_env import Network


class SystemModelKind(Kind):
    has_structured_policy = False

    def lookahead(self, network: Network) -> ModelLookahead:
        return ModelLookahead(network)

    def recipe_variants(self, network: Network) -> list[str]:
        return ["system-model"]
