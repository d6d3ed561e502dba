"""The questions that each kind of problem answers. The defaults suit a kind with no users."""

import abc
from typing import TYPE_CHECKING, Any

from relay_agents.informed.lookahead import Lookahead
from relay_env import Network, checks

if TYPE_CHECKING:
    from torch import nn

    from relay_agents.recipes import Recipe


class Kind(abc.ABC):
    """In the methods, `every_choice` forbids scoring only a shortlist of the choices."""

    has_structured_policy = True  # which SB3 must be able to rebuild from plain data

    @abc.abstractmethod
    def lookahead(self, network: Network) -> Lookahead:
        """The object that predicts what each choice would do in the current frame."""

    @abc.abstractmethod
    def recipe_variants(self, network: Network) -> list[str]:
        """Which tables of changes in recipes.toml apply to this network, in order."""

    def scorer(self, network: Network, recipe: "Recipe", every_choice: bool = False) -> "nn.Module":
        """The untrained module that gives each choice a score."""
        from relay_agents.informed.scorers import ResidualScorer

        return ResidualScorer(self.lookahead(network), network, recipe)

    def scorer_size(self, network: Network, recipe: "Recipe", every_choice: bool) -> int:
        """About how many numbers the scorer holds for each observation of a batch."""
        return network.protocol.choices * (2 * network.codec.size + sum(recipe.hidden))

    def size_in_words(self, network: Network) -> str:
        """What makes this network large, for the message that refuses too large a batch."""
        return f"{network.protocol.choices} actions"

    def shared_layout(self, network: Network) -> dict[str, Any]:
        """The plain data from which the `shared` policy is built. Refuses if there can be none."""
        remedy = f"no {network.protocol.title} action names a user. Use mlp."
        raise checks.refuse("policy", "shared", remedy)
