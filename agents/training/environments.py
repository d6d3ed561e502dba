"""The environments that a run learns on."""

from gymnasium.vector import AutoresetMode, VectorEnv

from relay_agents.informed.training_env import TrainingEnv
from relay_agents.recipes import Recipe
from relay_env import Network, RelayVectorEnv, ShapeRewardVector
from relay_env.numerics import Purpose, generator


def bare_envs(network: Network, recipe: Recipe, seed: int, frames_done: int) -> RelayVectorEnv:
    """Unwrapped environments, with draws that depend on the seed and the frames done."""
    envs = RelayVectorEnv(
        recipe.n_envs // recipe.copies,
        network,
        max_episode_steps=recipe.episode_frames * network.protocol.turns,
        autoreset_mode=AutoresetMode.DISABLED,
    )
    envs.np_random = generator(Purpose.TRAINING, seed, frames_done)
    return envs


def as_learner_meets(envs: VectorEnv, recipe: Recipe) -> VectorEnv:
    """Wrap `envs` as the recipe asks. Only a model-informed recipe may see their network."""
    if recipe.track != "model-free":
        assert isinstance(envs, RelayVectorEnv)
        envs = TrainingEnv(envs, recipe)
    return ShapeRewardVector(envs) if recipe.observed_shaping else envs
