"""One frame: the action, the rates that it offers, the queues, and the observation."""

from relay_env.frame.buffers import HALF_LEVEL, Backlogged, move, reading, settle, shortlist
from relay_env.frame.observation import Decoded
from relay_env.frame.protocol import Protocol, offer, play_frame, send, signals
from relay_env.frame.rates import (
    DL_DIRECT,
    DL_IN,
    DL_OUT,
    SILENT,
    UL_DIRECT,
    UL_IN,
    UL_OUT,
    Rates,
    delivered,
    quick_capacity,
    rates_on,
)
from relay_env.frame.user_queues import (
    DL_RELAY,
    DL_SOURCE,
    UL_DROPPED,
    UL_RELAY,
    UL_SOURCE,
    Traffic,
    cut,
    flow_users,
    relay_levels,
)

__all__ = [
    "DL_DIRECT",
    "DL_IN",
    "DL_OUT",
    "DL_RELAY",
    "DL_SOURCE",
    "HALF_LEVEL",
    "SILENT",
    "UL_DIRECT",
    "UL_DROPPED",
    "UL_IN",
    "UL_OUT",
    "UL_RELAY",
    "UL_SOURCE",
    "Backlogged",
    "Decoded",
    "Protocol",
    "Rates",
    "Traffic",
    "cut",
    "delivered",
    "flow_users",
    "move",
    "offer",
    "play_frame",
    "quick_capacity",
    "rates_on",
    "reading",
    "relay_levels",
    "send",
    "settle",
    "shortlist",
    "signals",
]
