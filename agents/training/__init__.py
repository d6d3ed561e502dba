"""Start or resume a run, learn, and save checkpoints."""

from relay_agents.training.learning import learn
from relay_agents.training.lifecycle import new_runs, resumed_runs
