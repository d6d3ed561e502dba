"""Traffic: the headroom, the rules that watch each user's queues, and the tally of delays."""

from relay_baselines.traffic.tally import (
    ARRIVED,
    DELIVERED,
    DROPPED,
    WAITING,
    TrafficTally,
    bin_delays,
)

__all__ = ["ARRIVED", "DELIVERED", "DROPPED", "WAITING", "TrafficTally", "bin_delays"]
