"""The quantities that the solvers of a model with state weigh against its reward."""

from typing import NamedTuple, Self

import numpy as np

from relay_baselines.markov.mixing import Unkeepable
from relay_env import InputError
from relay_env.models import Amount, Limit, Outlook, StateProtocol
from relay_env.numerics import Bools, Floats


class Terms(NamedTuple):
    """The reward, and then each quantity whose mean must stay below a bound.

    Those are the model's limits, with any lower limit turned round. A buffer with a price adds one
    more: the bits that leave it less those that enter, whose mean is at most 0. Its multiplier is
    the price.
    """

    limits: tuple[Limit, ...]
    priced: Bools  # (buffers,)
    on_amounts: Floats  # (terms, amounts): how each term follows from a frame's `Amount`s
    on_drain: Floats  # (terms, buffers): from the fall in each level
    on_state: Floats  # (terms, state): from the state that the frame ends in
    bounds: Floats  # (terms − 1,)
    units: Floats  # (terms,): a typical size of each

    @classmethod
    def of(cls, protocol: StateProtocol, limits: tuple[Limit, ...], priced: Bools) -> Self:
        layout, checked = protocol.layout, protocol.checked
        count, names = 1 + len(limits) + priced.sum(), layout.state_names
        on_amounts, on_state = np.zeros((count, protocol.outcomes)), np.zeros((count, len(names)))
        on_drain, units = np.zeros((count, len(priced))), np.full(count, checked.typical_rate)
        on_amounts[0, Amount.REWARD], units[0] = 1, protocol.typical_reward
        for term, (name, sign, bound) in enumerate(limits, start=1):
            if name in names:
                on_state[term, names.index(name)] = sign
                typical = np.abs(checked.states[:, names.index(name)]).mean()
            else:
                on_amounts[term, Amount.MEASURES + layout.measures.index(name)] = sign
                typical = checked.typical_measures[layout.measures.index(name)]
            # A limit such as "at most one frame in a million" must be kept to its own precision.
            units[term] = (min(typical, 1e3 * abs(bound)) if bound else typical) or abs(bound) or 1
        on_drain[1 + len(limits) :, priced] = np.eye(priced.sum())
        bounds = np.r_[[limit.sign * limit.bound for limit in limits], np.zeros(priced.sum())]
        return cls(limits, priced, on_amounts, on_drain, on_state, bounds, units)

    def of_choices(self, outlook: Outlook, states: Floats) -> Floats:
        """(terms, frames, choices): what each choice adds to each term, before the events."""
        amounts = np.moveaxis(outlook.amounts @ self.on_amounts.T, 2, 0)
        for buffer in np.flatnonzero(self.priced).tolist():
            amounts[self.on_drain[:, buffer].argmax()] = drain_of(outlook, states, buffer)
        return amounts

    def multipliers(self, found: Floats) -> dict[str, float]:
        """The limits' multipliers by name. Of two limits on one name, at most one binds."""
        named = dict.fromkeys((limit.name for limit in self.limits), 0.0)
        for limit, multiplier in zip(self.limits, found.tolist(), strict=False):
            named[limit.name] += multiplier
        return named

    def refusal(self, title: str, error: Unkeepable) -> InputError:
        """The error for limits that cannot be kept, which says how near a policy can come."""
        pairs = zip(self.limits, error.nearest, strict=False)
        nearest = ", ".join(f"{each.name} = {each.sign * mean + 0:.5g}" for each, mean in pairs)
        return InputError(
            f"No policy can keep the limits of {title}: {', '.join(map(str, self.limits))}. The "
            f"nearest that one can come is about {nearest}. Loosen a limit."
        )


def drain_of(outlook: Outlook, states: Floats, buffer: int) -> Floats:
    """(frames, choices): the mean fall in one buffer's level."""
    return (outlook.chances * (states[:, None, buffer] - outlook.after[..., buffer])).sum(axis=0)
