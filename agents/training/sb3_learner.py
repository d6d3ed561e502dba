"""PPO, MaskablePPO and DQN, set up from a recipe."""

import io
from collections.abc import Callable
from typing import Any

import torch
from gymnasium.vector import VectorEnv
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import LinearSchedule

from relay_agents.recipes import DqnRecipe, Recipe, Sb3Recipe
from relay_agents.sb3.adapter import FRAME_KEYS, GymnasiumVecEnv
from relay_agents.sb3_policies import CLASSES
from relay_agents.training.stopping import Stretch

_EXPLORING = 0.05  # the share of training in which DQN's exploration falls to its last value
_OURS = {*Recipe.model_fields, "policy", "exploration"}  # settings that are not passed to SB3


class Sb3Learner:
    """An SB3 model with the interface of `AfterstateLearner`. `policy` is from `policy_for`."""

    def __init__(
        self, algo: str, policy: tuple[Any, dict], recipe: Sb3Recipe, env: VectorEnv
    ) -> None:
        self._recipe, settings = recipe, recipe.model_dump(exclude=_OURS)
        if isinstance(recipe, DqnRecipe):
            settings["exploration_final_eps"] = recipe.exploration
        else:  # SB3 would also cut a batch to the size of the rollout, but with a warning
            settings["batch_size"] = min(recipe.batch_size, settings["n_steps"] * recipe.n_envs)
        self._model = CLASSES[algo][0](
            policy[0],
            GymnasiumVecEnv(env, (*FRAME_KEYS, "forbidden", "measures")),
            recipe.learning_rate,
            policy_kwargs=policy[1],
            device="cpu",
            **settings,
        )
        self._model.action_space.seed(int(torch.randint(2**32, ())))  # for DQN's random actions
        self._model.set_logger(Logger(None, []))
        self.module, self.optimizer = self._model.policy, self._model.policy.optimizer
        self.optimizer.param_groups[0]["fused"] = True  # quicker for many small tensors
        self.multipliers = getattr(env, "multipliers", None)
        self.scalars = self._model.logger.name_to_value

    def learn(self, stretch: Stretch, between_updates: Callable[[int], None]) -> int:
        """Learn for one stretch, and return the frames done since the start of the run."""
        model, recipe = self._model, self._recipe
        # SB3's schedules run from frame 0 to the end of this call.
        model.learning_rate = model.lr_schedule = LinearSchedule(
            stretch.rate_at_zero, stretch.rate_at_last, 1.0
        )
        if isinstance(recipe, DqnRecipe):
            model.exploration_fraction = _EXPLORING * recipe.frames / stretch.last
            model.exploration_schedule = LinearSchedule(
                1.0, recipe.exploration, model.exploration_fraction
            )
        model.num_timesteps = stretch.first
        model.learn(
            stretch.last - stretch.first,
            _BetweenUpdates(between_updates),
            log_interval=None,
            reset_num_timesteps=False,
        )
        return int(self._model.num_timesteps)

    def sb3_zip(self) -> bytes:
        archive = io.BytesIO()
        self._model.save(archive)
        return archive.getvalue()


class _BetweenUpdates(BaseCallback):
    """Calls a function with the frames done, before each rollout."""

    def __init__(self, call: Callable[[int], None]) -> None:
        super().__init__()
        self._call = call

    def _on_rollout_start(self) -> None:
        self._call(self.model.num_timesteps)

    def _on_step(self) -> bool:
        return True
