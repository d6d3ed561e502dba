"""What is simulated: the scenario's fields, its files, and its traces."""

from relay_env.scenario.fields import FIELDS, WHOLE_TRACE
from relay_env.scenario.loading import beside
from relay_env.traces.conversion import Conversion, convert
from relay_env.traces.limits import MAX_TRACE_BYTES, MAX_TRACE_CELLS
from relay_env.traces.measurements import Layout
from relay_env.traces.plain_csv import plain_csv
from relay_env.traces.sources import path_of
from relay_env.traces.trace import Trace, shared_trace, stored_trace
from relay_env.traces.units import UNITS

__all__ = [
    "FIELDS",
    "MAX_TRACE_BYTES",
    "MAX_TRACE_CELLS",
    "UNITS",
    "WHOLE_TRACE",
    "Conversion",
    "Layout",
    "Trace",
    "beside",
    "convert",
    "path_of",
    "plain_csv",
    "shared_trace",
    "stored_trace",
]
