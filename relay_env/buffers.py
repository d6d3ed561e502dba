"""From offered rates to bits moved: the relay's buffers, and the reward."""

from relay_env.arrays import Bools, Floats, Ints
from relay_env.jit import inlined, kernel
from relay_env.protocols.base import (
    DL_DIRECT,
    DL_IN,
    DL_OUT,
    UL_DIRECT,
    UL_IN,
    UL_OUT,
    Protocol,
    Rates,
    offer,
)


@inlined
def move(level: float, size: float, feed: float, drain: float) -> tuple[float, float, float]:
    """One buffer's bits in, bits out and next level. Senders slow down, so no bit is lost."""
    out = min(drain, level)
    return min(feed, size - level), out, min(level + feed, size) - out


@inlined
def settle(protocol: Protocol, rates: Rates, ul: float, dl: float) -> tuple[Rates, float, float]:
    """The part of the offered rates that is sent from levels (ul, dl), and the next levels."""
    ul_in, ul_out, ul = move(ul, protocol.ul_buffer, rates[UL_IN], rates[UL_OUT])
    dl_in, dl_out, dl = move(dl, protocol.dl_buffer, rates[DL_IN], rates[DL_OUT])
    return (rates[UL_DIRECT], rates[DL_DIRECT], ul_in, ul_out, dl_in, dl_out), ul, dl


@inlined
def delivered(sent: Rates) -> tuple[float, float]:
    """The bits that reach the BS, and those that reach users."""
    return sent[UL_DIRECT] + sent[UL_OUT], sent[DL_DIRECT] + sent[DL_OUT]


@inlined
def play_frame(
    protocol: Protocol, gains: Floats, turn: int, choices: Ints, queues: Floats
) -> tuple[float, float, float]:
    """Update `queues` (turns, 2), and return the reward and the bits delivered each way."""
    to_bs = to_users = 0.0
    ul, dl = queues[turn, 0], queues[turn, 1]
    for slot in range(len(choices)):
        sent, ul, dl = settle(protocol, offer(protocol, gains, turn, slot, choices[slot]), ul, dl)
        up, down = delivered(sent)
        to_bs += up
        to_users += down
    queues[turn, 0], queues[turn, 1] = ul, dl
    reward = to_bs + to_users
    if protocol.delay_penalty:
        for pair in range(len(queues)):
            reward -= protocol.delay_penalty * (queues[pair, 0] + queues[pair, 1])
    return reward, to_bs, to_users


@kernel
def mark_useful(
    protocol: Protocol, gains: Floats, turns: Ints, queues: Floats, useful: Bools
) -> None:
    """Fill `useful` (envs, slots, choices) with whether each choice moves any bit."""
    for env in range(useful.shape[0]):
        turn = turns[env]
        for slot in range(useful.shape[1]):
            for choice in range(useful.shape[2]):
                rates = offer(protocol, gains[env], turn, slot, choice)
                sent, _, _ = settle(protocol, rates, queues[env, turn, 0], queues[env, turn, 1])
                useful[env, slot, choice] = max(sent) > 0
