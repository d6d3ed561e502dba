"""The baselines of a user's system model, and of relay selection."""

import numpy as np
from numpy.typing import ArrayLike

from relay_baselines.kinds.backlogged import FOR_ANY_DRAW, prices_and_modes
from relay_baselines.kinds.base import Kind
from relay_baselines.optimum.limits import why_no_grid
from relay_baselines.optimum.value_function import independent_values
from relay_baselines.playing.loop import CompiledRule
from relay_baselines.playing.max_link import MaxLinkRule
from relay_baselines.playing.rule import level_rule, price_rule
from relay_env import Network, checks


class SystemModelKind(Kind):
    names = ("optimal", "independent", "priced", *FOR_ANY_DRAW, "max-link", "greedy", "random")

    def defaults(self, network: Network) -> list[str]:
        left_out = ["independent" if network.scenario.independent_frames else "optimal"]
        left_out += () if network.scenario.shadowing_db else FOR_ANY_DRAW
        playable = [name for name in self.names if not self.why_unplayable(name, network)]
        return [name for name in playable if name not in left_out]

    def why_unplayable(self, name: str, network: Network) -> str | None:
        if name == "max-link" and not network.scenario.system_model.is_relay_selection:
            return "The baseline max-link plays only relay selection (--protocol selection)."
        if name in ("optimal", "independent") and (reason := why_no_grid(network)):
            return f"There is no baseline {name} here. {reason}"
        return None

    def rule(self, name: str, network: Network, lambdas: ArrayLike | None) -> CompiledRule | None:
        protocol = network.flows
        if lambdas is not None:
            raise checks.refuse("lambdas", lambdas, "a system model has tuned prices, and no λ.")
        if name == "random":
            return None
        if name == "max-link":
            return MaxLinkRule(protocol.routes, protocol.buffer_sizes)
        if name in ("priced", "priced-nominal"):
            return price_rule(protocol, prices_and_modes(name, network, None)[0])
        if name == "by-level":
            return level_rule(protocol)
        if name == "greedy":  # in this frame's reward, a stored bit is worth minus its penalty
            prices = np.full(protocol.queue_shape, -protocol.delay_penalty)
            return price_rule(protocol, prices)._replace(tie_break=0.0)
        return independent_values(network).rule
