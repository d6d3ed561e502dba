"""Compiled decision rules, and the one loop that plays and counts frames."""

from relay_baselines.playing.playout import Playout, Scheduler
from relay_baselines.playing.totals import (
    DL,
    GROWTH,
    LEVEL_BINS,
    OUTAGES,
    QUEUED,
    QUEUED_EARLY,
    REGRET,
    RELAYED,
    REWARD,
    UL,
    Totals,
)
