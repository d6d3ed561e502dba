"""One frame: the action, the rates that it offers, the queues, and the observation."""

from relay_env.frame.buffers import Backlogged, move, settle
from relay_env.frame.flows import (
    DESTINATION,
    ORIGIN,
    SOURCE,
    TARGET,
    FlowProtocol,
    cut_flows,
    cut_rate,
    limits_in_tile,
    move_bits,
    reached_from,
    shortlist,
    write_offers,
)
from relay_env.frame.levels import HALF_LEVEL, reading
from relay_env.frame.observation import Decoded
from relay_env.frame.protocol import Outcome, Protocol, play
from relay_env.frame.rates import Rates, capacity, delivered
from relay_env.frame.two_way import TwoWay, offer, send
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
