"""Senders always have data, and the aim is throughput."""

from typing import TYPE_CHECKING

from relay_agents.kinds.backlogged_lookahead import BackloggedLookahead
from relay_agents.kinds.users import KindWithUsers
from relay_env import Network
from relay_env.frame import capacity

if TYPE_CHECKING:
    from torch import nn

    from relay_agents.recipes import Recipe

_SHORT_BUFFER = 4  # the most frames that a short buffer holds, at the mean SNR of the slower hop


class BackloggedKind(KindWithUsers):
    def lookahead(self, network: Network) -> BackloggedLookahead:
        return BackloggedLookahead(network)

    def recipe_variants(self, network: Network) -> list[str]:
        if not network.scenario.independent_frames:
            return ["memory"]
        protocol, gains = network.protocol, network.scenario.mean_gains
        access = (protocol.ue_snr * gains[: protocol.users]).max()
        snr = min(access, protocol.relay_snr * gains[-1])
        longest = max(protocol.ul_buffer, protocol.dl_buffer)
        return ["short-buffers"] if longest <= _SHORT_BUFFER * capacity(snr) else []

    def scorer(self, network: Network, recipe: "Recipe", every_choice: bool = False) -> "nn.Module":
        from relay_agents.informed.scorers import LinearScorer

        lookahead = BackloggedLookahead(network, recipe.degree, every_choice)
        return LinearScorer(lookahead, network, recipe)

    def scorer_size(self, network: Network, recipe: "Recipe", every_choice: bool) -> int:
        protocol = network.protocol
        return (protocol.choices if every_choice else protocol.shortlist_size) * recipe.degree**2
