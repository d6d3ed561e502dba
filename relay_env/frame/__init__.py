"""One frame: the action, the rates that it offers, the queues, and the observation."""

from relay_env.frame.buffers import HALF_LEVEL, Backlogged, move, reading, settle, shortlist
from relay_env.frame.observation import Decoded
from relay_env.frame.protocol import Protocol, offer, play_frame
from relay_env.frame.rates import DL_IN, DL_OUT, UL_DIRECT, UL_IN, UL_OUT, Rates, delivered

__all__ = [
    "DL_IN",
    "DL_OUT",
    "HALF_LEVEL",
    "UL_DIRECT",
    "UL_IN",
    "UL_OUT",
    "Backlogged",
    "Decoded",
    "Protocol",
    "Rates",
    "delivered",
    "move",
    "offer",
    "play_frame",
    "reading",
    "settle",
    "shortlist",
]
