"""Run folders and pretrained agents. Only the weights need torch."""

from relay_agents.runs.catalogue import folder_of
from relay_agents.runs.folder import (
    LATEX,
    MANIFEST,
    MARKDOWN,
    REPORT,
    RESULTS,
    SB3_ZIP,
    TRACE,
    WEIGHTS,
    holds_run,
    replace_runs,
)
from relay_agents.runs.origin import Origin
