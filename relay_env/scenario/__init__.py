"""What is simulated: the scenario's fields, its files, and its traces."""

from relay_env.channels.settings import SHADOWING_FIELDS, WHOLE_TRACE
from relay_env.scenario.fields import FIELDS
from relay_env.scenario.loading import beside
from relay_env.traces.limits import MAX_TRACE_CELLS
from relay_env.traces.trace import Trace, stored_trace
