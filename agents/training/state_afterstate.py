"""`afterstate` on a model with state: it learns the value of the state after the decision."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch

from relay_agents.informed.state_model import StateScorer, draw_choices
from relay_agents.recipes import AfterstateRecipe
from relay_agents.training.environments import TrainingEnv
from relay_agents.training.multipliers import Steering
from relay_agents.training.stopping import Stretch
from relay_env import Network
from relay_env.numerics import Floats, Singles

_TRACE_DECAY = 0.8  # the λ of TD(λ): how much of a frame's error is passed to the frame before
_UNIT_MEMORY = 0.8  # the share of a unit that outlasts an episode
_LEARNING_SHARE = 0.7  # of the frames, with limits; in the rest only the multipliers move


class _Steps(NamedTuple):
    """One episode, with (frames, envs) as the first axes."""

    inputs: Singles  # (…, branches, features): the states that the choice might have left
    chances: Floats  # (…, branches)
    learned: Floats  # (…, accounts): their mean value at the time
    errors: Floats  # (…, accounts): temporal differences


class StateLearner:
    """Plays an episode, and then fits the values to its λ-returns. It is like `AfterstateLearner`.

    Only the differences between values matter, and most of all those between near states. So the
    copies that share their draws start in one state, and part ways only by exploring. The loss is
    the variance of their errors, which leaves out the mean reward and most of the luck.
    """

    def __init__(self, network: Network, recipe: AfterstateRecipe, env: TrainingEnv) -> None:
        self._recipe, self._env, self.module = recipe, env, StateScorer(network, recipe)
        self.optimizer = torch.optim.Adam(
            self.module.parameters(), recipe.learning_rate, fused=True
        )
        self.scalars: dict[str, float] = {}
        self._dice = np.random.default_rng(int(torch.randint(2**62, ())))
        self._group_size = recipe.copies if recipe.copies > 1 else recipe.n_envs
        self._steering, self.multipliers = None, self.module.multipliers
        if self.module.limits:
            self._steering = Steering(network, self.module, recipe.n_envs, self._dice)

    def learn(self, stretch: Stretch, between_updates: Callable[[int], None]) -> int:
        """Learn for one stretch, and return the frames done since the start of the run."""
        recipe, done = self._recipe, stretch.first
        share = _LEARNING_SHARE if self._steering else 1.0
        while done < stretch.last:
            between_updates(done)
            if done < share * stretch.last:
                length = min(recipe.episode_frames, -((done - stretch.last) // recipe.n_envs))
                # The rate falls as a square, since only small steps tell close choices apart.
                rate = stretch.rate(int(done / share)) ** 2 / recipe.learning_rate
                self.optimizer.param_groups[0]["lr"] = rate
                self._fit(self._play(length))
                done += length * recipe.n_envs
            if self._steering:
                settled = max(done / stretch.last - share, 0) / (1 - share)
                done += self._steering.steer(settled)
        return done

    def sb3_zip(self) -> None:
        """This learner is not an SB3 model, so it has no zip to save."""

    def _play(self, length: int) -> _Steps:
        scorer, recipe, steps = self.module, self._recipe, []
        envs = np.arange(recipe.n_envs)
        now = scorer.look(self._env.reset()[0])
        policy = scorer.policy(now)
        for _ in range(length):
            explores = self._dice.random((len(envs), 1)) < recipe.exploration
            choices = draw_choices(np.where(explores, now.allowed, policy), self._dice)
            observations, rewards, _, _, info = self._env.step(choices)
            yielded = rewards[:, None]
            if scorer.limits:
                yielded = np.hstack([yielded, scorer.limits.used(info, self._env.states)])
            later = scorer.look(observations)
            policy, chosen = scorer.policy(later), now.values[envs, choices]
            ahead = np.einsum("ec,eca->ea", policy, later.values)
            inputs = now.inputs[now.rows[:, envs, choices].T]
            learned, errors = chosen - now.known[envs, choices], yielded - chosen
            errors += recipe.discount * ahead
            steps.append((inputs, now.chances[:, envs, choices].T, learned, errors))
            now = later
        return _Steps(*map(np.array, zip(*steps, strict=True)))

    def _fit(self, steps: _Steps) -> None:
        """One pass over the episode, in as many updates as it has frames."""
        scorer, errors = self.module, steps.errors
        for frame in reversed(range(len(errors) - 1)):
            errors[frame] += _TRACE_DECAY * self._recipe.discount * errors[frame + 1]
        targets = self._in_groups(steps.learned + errors)
        targets = targets - targets.mean(axis=1, keepdims=True)
        spreads, units = np.sqrt(np.square(targets).mean(axis=(0, 1))), scorer.units.numpy()
        units = np.where(units > 0, _UNIT_MEMORY * units + (1 - _UNIT_MEMORY) * spreads, spreads)
        counted_in = np.where(units > 0, units, 1.0)  # a unit is 0 until some targets differ
        scorer.count_in(units)
        inputs, chances, wanted = (
            torch.from_numpy(each).float()
            for each in (
                self._in_groups(steps.inputs),
                self._in_groups(steps.chances),
                targets / counted_in,
            )
        )
        for batch in torch.randperm(len(wanted)).chunk(len(errors)):
            values = (scorer.network(inputs[batch]) * chances[batch][..., None]).sum(dim=2)
            misses = values - values.mean(dim=1, keepdim=True) - wanted[batch]
            loss = misses.square().mean()
            self.optimizer.zero_grad()
            loss.backward()
            self.optimizer.step()
        self.scalars["train/loss"] = loss.item()

    def _in_groups(self, values: np.ndarray) -> np.ndarray:
        """From (frames, envs, …) to (groups, copies, …). A group shares a frame and its draws."""
        rest = values.shape[2:]
        by_copy = values.reshape(len(values), self._group_size, -1, *rest)
        return by_copy.swapaxes(1, 2).reshape(-1, self._group_size, *rest)
