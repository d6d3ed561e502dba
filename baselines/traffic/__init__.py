"""Traffic: the headroom, the rules that watch each user's queues, and the totals of delays."""

from relay_baselines.traffic.totals import (
    ARRIVED,
    DELIVERED,
    DROPPED,
    WAITING,
    TrafficTotals,
    bin_delays,
)
