"""What is simulated: the scenario's fields, its files, and its traces."""

from relay_env.scenario.fields import FIELDS
from relay_env.scenario.holdout import Learned
from relay_env.scenario.loading import beside
from relay_env.scenario.traces.trace import MAX_TRACE_CELLS, load_trace

__all__ = ["FIELDS", "MAX_TRACE_CELLS", "Learned", "beside", "load_trace"]
