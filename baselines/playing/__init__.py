"""Compiled decision rules, and the one loop that plays and counts frames."""

from relay_baselines.playing.loop import CompiledRule, Trail
from relay_baselines.playing.playout import Playout, Scheduler
from relay_baselines.playing.totals import Totals
