"""Run folders and pretrained agents. Only the weights need torch."""

from relay_agents.runs.catalogue import folder_of
from relay_agents.runs.folder import MANIFEST, REPORT, RESULTS, SB3_ZIP, holds_run, replace_runs
from relay_agents.runs.manifest import Manifest, check_channel_named, read_curve, read_manifest
from relay_agents.runs.origin import Origin
from relay_agents.runs.seed_runs import run_folders

__all__ = [
    "MANIFEST",
    "REPORT",
    "RESULTS",
    "SB3_ZIP",
    "Manifest",
    "Origin",
    "check_channel_named",
    "folder_of",
    "holds_run",
    "read_curve",
    "read_manifest",
    "replace_runs",
    "run_folders",
]
