"""A model's limits on means, as the learners count them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from relay_env import Network
from relay_env.models import Amount, Limit, StateProtocol
from relay_env.numerics import Floats

_MARGIN = 0.0025  # of a limit's size; learners aim this far inside, so that noise seldom breaks it


def limits_of(network: Network) -> tuple[Limit, ...]:
    """The limits of any network. Only a system model can have some."""
    model = network.scenario.system_model
    return model.layout.limits if model else ()


def states_of(env: Any) -> Floats:
    """(envs, state): the levels and variables of a vector environment of a model with state."""
    return np.array([*env.state.values()], dtype=float).reshape(-1, env.num_envs).T


class Limits:
    """Every limit is turned into an upper bound, on a *use*: its quantity times its sign.

    Attributes:
        bounds: (limits,): the most that each mean use may be.
        sizes: (limits,): what an excess is a share of. It is the bound, unless that is 0.
        aims: (limits,): the mean uses that the multipliers steer to.
        natural_prices: (limits,): about how large each multiplier may be, in the model's units.
    """

    def __init__(self, network: Network) -> None:
        protocol = network.protocol_as(StateProtocol)
        self._layout, self._limits, checked = protocol.layout, limits_of(network), protocol.checked
        self._signs = np.array([limit.sign for limit in self._limits], dtype=float)
        self.bounds = self._signs * [limit.bound for limit in self._limits]
        typical = dict(zip(self._layout.measures, checked.typical_measures, strict=True))
        typical |= zip(self._layout.state_names, np.abs(checked.states).mean(axis=0), strict=True)
        self.sizes = np.array([abs(own.bound) or typical[own.name] or 1.0 for own in self._limits])
        self.aims = self.bounds - _MARGIN * self.sizes
        self.natural_prices = protocol.typical_reward / self.sizes

    def __len__(self) -> int:
        return len(self._limits)

    def used(self, info: Mapping[str, Any], states: Floats) -> Floats:
        """(envs, limits): the uses in a step, from its `info` and the `states` that it led to.

        A level counts in the step that leaves it, one frame early. Its long-run mean is the same.
        """
        named = dict(zip(self._layout.state_names, states.T, strict=True))
        named |= info.get("measures", {})
        uses = np.reshape([named[limit.name] for limit in self._limits], (-1, len(states)))
        return self._signs * uses.T

    def foreseen(self, amounts: Floats) -> Floats:
        """(…, limits): the uses among an outlook's `amounts`. A level or variable has none yet."""
        uses, measures = np.zeros((*amounts.shape[:-1], len(self))), self._layout.measures
        for place, (name, sign, _) in enumerate(self._limits):
            if name in measures:
                uses[..., place] = sign * amounts[..., Amount.MEASURES + measures.index(name)]
        return uses

    def means_by_name(self, uses: Floats) -> dict[str, float]:
        """Mean uses (limits,), as the means of the quantities themselves."""
        pairs = zip(self._limits, uses.tolist(), strict=True)
        return {limit.name: limit.sign * use for limit, use in pairs}

    def multipliers_by_name(self, multipliers: Floats) -> dict[str, float]:
        """Of two limits on one quantity, only one can bind. The name gets that one's."""
        pairs = zip(self._limits, multipliers.tolist(), strict=True)
        named = dict.fromkeys((limit.name for limit in self._limits), 0.0)
        for limit, multiplier in pairs:
            named[limit.name] = max(named[limit.name], multiplier)
        return named
