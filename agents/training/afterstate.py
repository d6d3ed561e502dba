"""Average-reward temporal-difference learning of the value of the levels after an action."""

from collections.abc import Callable
from typing import Any

import torch
from gymnasium.vector import VectorEnv

from relay_agents.informed.changes import at_ranks
from relay_agents.informed.kinds import scorer_for
from relay_agents.informed.scorers import Scores
from relay_agents.recipes import AfterstateRecipe
from relay_agents.training.stopping import Stretch
from relay_env import Network
from relay_env.numerics import Singles


class AfterstateLearner:
    """Each step moves Q(s, a) towards r − g + discount × max Q(s′, ·).

    Here Q(s, a) is the scorer's score: a known part, plus the learned value of the levels after the
    action. The mean reward g is estimated as the mean error over the batch, or over the copies that
    share their draws, so the loss is the variance of the errors. A learning rate that falls to 0
    and random starting levels keep the values from drifting.
    """

    def __init__(self, network: Network, recipe: AfterstateRecipe, env: VectorEnv) -> None:
        self._network, self._recipe, self._env = network, recipe, env
        self.module: Any = scorer_for(network, recipe)
        self.optimizer = torch.optim.Adam(self.module.parameters(), recipe.learning_rate)
        self.scalars: dict[str, float] = {}

    def learn(self, stretch: Stretch, between_updates: Callable[[int], None]) -> int:
        """Learn for one stretch, and return the frames done since the start of the run."""
        recipe, scorer, ended = self._recipe, self.module, True
        group_size = recipe.copies if recipe.copies > 1 else recipe.n_envs
        frames_done = stretch.first
        while frames_done < stretch.last:
            between_updates(frames_done)
            if ended:
                observations = self._env.reset()[0]
                outlook, scores = self._look(observations)
            ranks = self._explore(scores.scores)
            chosen = scorer(
                torch.from_numpy(observations), at_ranks(outlook, ranks.numpy()[..., None])
            )
            actions = self._network.actions.from_choices(scores.pick(ranks).numpy())
            observations, rewards, _, truncated, _ = self._env.step(actions)
            (outlook, scores), ended = self._look(observations), truncated[0]
            targets = torch.from_numpy(rewards).float() + recipe.discount * scores.best_value()
            errors = targets - chosen.best_value()
            loss = errors.view(group_size, -1).var(dim=0).mean()
            self.optimizer.param_groups[0]["lr"] = stretch.rate(frames_done)
            self.optimizer.zero_grad()
            loss.backward()
            self.optimizer.step()
            self.scalars["train/loss"] = loss.item()
            frames_done += recipe.n_envs
        return frames_done

    def sb3_zip(self) -> None:
        """This learner is not an SB3 model, so it has no zip to save."""

    def _look(self, observations: Singles) -> tuple[Any, Scores]:
        """The outlook and scores, which give the last step its target and the next its action."""
        outlook = self.module.outlook(torch.from_numpy(observations))
        with torch.no_grad():
            return outlook, self.module(torch.from_numpy(observations), outlook)

    def _explore(self, scores: torch.Tensor) -> torch.Tensor:
        """Ranks (batch, slots), chosen ε-greedily."""
        greedy = scores.argmax(dim=2)
        explores = torch.rand(greedy.shape) < self._recipe.exploration
        return torch.where(explores, torch.randint(scores.shape[2], greedy.shape), greedy)
