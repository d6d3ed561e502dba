"""What each transmission of a model with state would do, and the learned value of what it leaves.

Values come in several *accounts*: the reward, and then the use of each limit. With one value for
each, a change of the multipliers changes the policy at once, with nothing to learn again.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from relay_agents.informed.scorers import context_entries, zero_mlp
from relay_agents.limits import Limits
from relay_agents.recipes import Recipe
from relay_env import Network
from relay_env.models import Amount, StateProtocol
from relay_env.numerics import Bools, Floats, Ints, Singles

_LONGEST_SPAN = 32  # in typical moves; a level or variable with a wider range is scaled as this one
_RAMPS = 6  # inputs for each level and variable


class Prospects(NamedTuple):
    """Every choice in a batch of frames, as `StateScorer.look` sees it."""

    allowed: Bools  # (frames, choices)
    known: Floats  # (frames, choices, accounts): what the decision itself yields, on average
    values: Floats  # the same, plus the learned value of the states that it may leave
    chances: Floats  # (branches, frames, choices), as in the model's outlook
    rows: Ints  # (branches, frames, choices): where each branch's state is in `inputs`
    inputs: Singles  # (distinct states, features)


class StateScorer(nn.Module):
    """Values a choice as what it yields now, plus a neural network of the state after it.

    The network sees each level and variable on a logarithmic scale, which tells short queues apart.
    With `channel_input` or `show_means` it sees those entries too. With late CSI the look-ahead is
    off, so it also sees the state before, the foreseen reward and the choice.

    Attributes:
        limits: The model's limits.
        units: (accounts,): the network's outputs are counted in these, whatever the model's units.
        multipliers: (limits,): the price of each use, in units of the reward.
        temperature: A choice whose score is lower by this much is e times less likely. It is 0
            without limits, since some fixed rule is then optimal.
    """

    units: Tensor
    multipliers: Tensor
    temperature: Tensor
    typical_reward: Tensor
    scales: Tensor  # (3, state): each one's lowest value, typical move and span

    def __init__(self, network: Network, recipe: Recipe) -> None:
        super().__init__()
        self._protocol = protocol = network.protocol_as(StateProtocol)
        self._codec, self.limits, layout = network.codec, Limits(network), protocol.layout
        self._entries, self._is_late = context_entries(network, recipe), network.scenario.csi_delay
        moves = _typical_moves(protocol)
        widths = [*layout.buffers.values(), *(v.high - v.low for v in layout.variables.values())]
        lows = [0.0] * len(layout.buffers) + [each.low for each in layout.variables.values()]
        spans = np.clip(widths, moves, _LONGEST_SPAN * moves)
        accounts = 1 + len(self.limits)
        for name, value in {
            "scales": np.array([lows, moves, spans]),
            "typical_reward": protocol.typical_reward,
            "units": np.zeros(accounts),
            "multipliers": np.zeros(accounts - 1),
            "temperature": 0.0,
        }.items():
            self.register_buffer(name, torch.tensor(value, dtype=torch.float64))
        features = _RAMPS * len(moves)
        late = features + 1 + protocol.choices if self._is_late else 0
        self.network = zero_mlp(
            1 + features + len(self._entries) + late, accounts, recipe.hidden, nn.SiLU
        )
        self._mixer = np.random.default_rng(0).random(len(moves)) / moves

    def look(self, observations: Singles) -> Prospects:
        """Value every choice for a batch of observations."""
        seen = self._codec.decode(observations)
        outlook = self._protocol.runner.outlook(seen.gains, seen.queues[:, 0])
        rewards = outlook.amounts[..., Amount.REWARD, None]
        known = np.concatenate([rewards, self.limits.foreseen(outlook.amounts)], axis=2)
        possible = np.flatnonzero(outlook.chances)
        after = outlook.after.reshape(outlook.chances.size, -1)[possible]
        rows = np.zeros(outlook.chances.shape, dtype=np.int64)
        if self._entries or self._is_late:
            rows.flat[possible] = np.arange(len(possible))
            _, frames, choices = np.unravel_index(possible, rows.shape)
            others: list[np.ndarray] = [observations[:, self._entries][frames]]
            if self._is_late:
                guesses = rewards[frames, choices] / self.typical_reward.item()
                named = choices[:, None] == np.arange(self._protocol.choices)
                others += [self._features(seen.queues[:, 0])[frames], guesses, named]
        else:  # Many choices and frames lead to the same state, which is valued only once.
            distinct, rows.flat[possible] = np.unique(after @ self._mixer, return_inverse=True)
            examples = np.empty(len(distinct), dtype=np.int64)
            examples[rows.flat[possible]] = np.arange(len(possible))
            after, others = after[examples], []
        ones = np.ones((len(after), 1))  # so that a model with no state still has an input
        inputs = np.concatenate([ones, self._features(after), *others], axis=1, dtype=np.float32)
        with torch.no_grad():
            learned = (self.network(torch.from_numpy(inputs)) * self.units).numpy()
        values = known + (outlook.chances[..., None] * learned[rows]).sum(axis=0)
        return Prospects(outlook.allowed, known, values, outlook.chances, rows, inputs)

    def scores(self, prospects: Prospects) -> Floats:
        """(frames, choices): the value of the reward, less that of the uses at their prices."""
        return prospects.values @ np.r_[1.0, -self.multipliers.numpy()]

    def policy(self, prospects: Prospects) -> Floats:
        """(frames, choices): the chance of each choice, which is 0 if it is not allowed."""
        scores = np.where(prospects.allowed, self.scores(prospects), -np.inf)
        if not (temperature := self.temperature.item()):
            return (np.arange(scores.shape[1]) == scores.argmax(axis=1)[:, None]).astype(float)
        weights = np.exp((scores - scores.max(axis=1, keepdims=True)) / temperature)
        return weights / weights.sum(axis=1, keepdims=True)

    def count_in(self, units: Floats) -> None:
        """Change the units of the outputs, and the last layer with them, so that no value moves."""
        factors = (self.units / torch.from_numpy(units)).nan_to_num(0.0)
        with torch.no_grad():
            for parameter in self.network[-1].parameters():
                parameter.mul_(factors.float().view(-1, *[1] * (parameter.ndim - 1)))
        self.units.copy_(torch.from_numpy(units))

    def _features(self, states: Floats) -> Singles:
        """Ramps that rise one after another, the last without end.

        Each rises from −1 to 3. Gentler ones leave the network nearly linear, and slow to learn
        what is special about an empty queue.
        """
        lows, moves, spans = self.scales.numpy()
        heights = _RAMPS * np.arcsinh((states - lows) / moves) / np.arcsinh(spans / moves)
        heights = heights.astype(np.float32)
        ramps = [(heights - ramp).clip(0, 1) for ramp in range(_RAMPS - 1)]
        return 4 * np.hstack([*ramps, (heights - (_RAMPS - 1)).clip(0)]) - 1


def draw_choices(chances: Floats, dice: np.random.Generator) -> Ints:
    """A choice for each row of `chances` (frames, choices), never one whose chance is 0."""
    sums = chances.cumsum(axis=1)
    return (sums > dice.random((len(sums), 1)) * sums[:, -1:]).argmax(axis=1)


def _typical_moves(protocol: StateProtocol) -> Floats:
    """(state,): about how far each level and variable moves, when it does."""
    sizes = np.abs(np.concatenate(protocol.checked.moves)).T
    return np.array([np.quantile(own[own > 0], 0.25) if own.any() else 1.0 for own in sizes])
