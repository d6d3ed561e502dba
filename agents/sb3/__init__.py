"""Stable-Baselines3: the adapter, our learners on it, and users' models and zips."""

from relay_agents.sb3.models import (
    NO_STATISTICS,
    is_sb3,
    origin_of,
    predicts_as_sb3_does,
    preprocessing_for,
    shows_its_wrappers,
    was_trained_raw,
)
from relay_agents.sb3.preprocessing import Normalize, Stack, is_vec_env, unwrap
from relay_agents.sb3.zips import load_statistics, load_zip, statistics_beside, zoo_wrappers
