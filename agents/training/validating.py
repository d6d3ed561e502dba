"""Score an agent during training, on the same channels at every checkpoint."""

from typing import Any, NamedTuple

import numpy as np

from relay_agents.agent import Agent
from relay_agents.limits import Limits, limits_of, states_of
from relay_env import RelayVectorEnv
from relay_env.numerics import Floats, Purpose, generator
from relay_env.simulation import frame_count

# Copies, frames of warm-up and frames that count. A mean must be known well to be held to a limit.
_LENGTH, _LENGTH_WITH_LIMITS = (128, 64, 192), (512, 128, 384)
_TOLERANCE = 0.01  # of a limit's size


class Validation(NamedTuple):
    reward: float
    rewards: Floats  # (copies,): each copy's mean
    uses: Floats  # (copies, limits): the same

    @property
    def reward_noise(self) -> float:
        return float(_noise(self.rewards))

    def standing(self, limits: Limits, multipliers: Floats) -> tuple[bool, float]:
        """Whether the limits are kept, and a merit. Of two such pairs, the greater is the better.

        A limit counts as kept if its excess is within the tolerance, or within the noise. That
        excess is charged for, so that it wins nothing. If one is broken, the nearer the better.
        """
        excess = np.maximum(self.uses.mean(axis=0) - limits.bounds, 0)
        if (excess <= np.maximum(_TOLERANCE * limits.sizes, _noise(self.uses))).all():
            return True, self.reward - float(excess @ multipliers)
        return False, -float((excess / limits.sizes).max())


def _noise(means: Floats) -> Floats:
    """Two standard errors of the mean over the copies."""
    return 2 * means.std(axis=0) / np.sqrt(len(means))


def validate(agent: Agent, seed: int) -> Validation:
    """The agent's mean reward and mean uses, without exploration."""
    limits = Limits(agent.network) if limits_of(agent.network) else None
    envs, warm_up, frames = _LENGTH_WITH_LIMITS if limits else _LENGTH
    env = RelayVectorEnv(envs, agent.network, max_episode_steps=None)
    env.np_random = generator(Purpose.VALIDATING, seed)
    agent, total, uses = agent.seeded(seed), 0.0, np.zeros((envs, len(limits or ())))
    totals = np.zeros(envs)
    observations: Any = env.reset()[0]
    for frame in range(warm_up + frames):
        observations, rewards, *_, info = env.step(agent.predict(observations)[0])
        if frame >= warm_up:
            total += float(rewards.mean())
            totals += rewards
            uses += limits.used(info, states_of(env)) if limits else 0
    frame_count.add(-env.frames_played)  # validation is no part of a training's budget
    return Validation(total / frames, totals / frames, uses / frames)
