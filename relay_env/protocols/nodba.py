"""NODBA: one user's uplink and another's downlink share a frame, by interference cancellation."""

import numpy as np

from relay_env.checks import refuse
from relay_env.frame import hops
from relay_env.frame.buffers import DL_BUFFER, Backlogged
from relay_env.frame.rates import Signals
from relay_env.numerics.arrays import Bools, Floats, Ints
from relay_env.numerics.jit import inlined


class Nodba(Backlogged):
    """In T1(m, l) and T2(m, l), user m sends on the uplink while user l receives on the downlink.

    The choices are T1(m, l) in lexicographic order, T2(m, l) likewise, then T3 and T4.
    """

    __slots__ = ()
    name = "nodba"
    title = "NODBA"
    env_id = "RelayNODBA-v0"
    modes = ("T1", "T2", "T3", "T4")
    fewest_users = 2

    @property
    def choices(self) -> int:
        return 2 * self.users * (self.users - 1) + 2

    @property
    def shortlist_size(self) -> int:
        return 2 * self.users + 2

    def choice_modes(self) -> Ints:
        pairs = self.users * (self.users - 1)
        t4_choices = self.choices - 2 * pairs - 1  # one, or with traffic one for each user
        return np.repeat(np.arange(4), [pairs, pairs, 1, t4_choices])[None]

    def choice_name(self, slot: int, choice: int) -> str:
        if choice >= self.choices - 2:
            return self.modes[choice - self.choices]
        up, down = self.choice_users(0, slot, choice)
        return f"T{1 if choice < self.choices // 2 - 1 else 2}(U{up + 1},U{down + 1})"

    def choice_users(self, turn: int, slot: int, choice: int) -> tuple[int, int]:
        return users_of(choice % (self.choices // 2 - 1), self.users)

    def modes_allowed_by(self, lambdas: Floats) -> Bools:
        uplink, downlink = lambdas[0] > -1, lambdas[1] < 0  # Case II or III if one is false
        if not (uplink or downlink):
            remedy = "no case of Proposition 2 covers it. Give λ3 > −1 or λ4 < 0."
            raise refuse("lambdas", lambdas.tolist(), remedy)
        return np.array([uplink, downlink, uplink, downlink])

    def signals(self, gains: Floats, turn: int, slot: int, choice: int) -> Signals:
        users = self.users
        pairs = users * (users - 1)
        backhaul = gains[2 * users]
        if choice < pairs:  # T1: the relay must decode the BS first, to cancel it
            up, down = users_of(choice, users)
            uplink = self.ue_snr[up] * gains[up]
            downlink = self.bs_snr * min(gains[users + down], backhaul / (1 + uplink))
            return Signals(hops.UL_IN, uplink, hops.DL_DIRECT, downlink, 1.0)
        if choice < 2 * pairs:  # T2: the BS must decode the relay first, to cancel it
            up, down = users_of(choice - pairs, users)
            uplink = self.ue_snr[up] * gains[users + up]
            downlink = self.relay_snr * min(gains[down], backhaul / (1 + uplink))
            return Signals(hops.UL_DIRECT, uplink, hops.DL_OUT, downlink, 1.0)
        if choice == 2 * pairs:  # T3: relay to BS
            return Signals(hops.UL_OUT, self.relay_snr * backhaul, hops.SILENT, 0.0, 1.0)
        return Signals(hops.SILENT, 0.0, hops.DL_IN, self.bs_snr * backhaul, 1.0)  # T4: BS to relay

    def shortlist(self, gains: Floats, slot: int, prices: Floats, choices: Ints) -> None:
        # The downlink rate rises with the downlink user's gain alone, so each uplink user
        # pairs with the best downlink user, or with the second best if that is the same user.
        # At a price above 1 the relay loses by sending, and the weakest user is then the best.
        users = self.users
        pairs = users * (users - 1)
        from_bs = _two_best(gains, users, users, 1.0)
        from_relay = _two_best(gains, 0, users, -1.0 if prices[DL_BUFFER] > 1 else 1.0)
        for up in range(users):
            choices[up] = _pair_with(up, from_bs, users)
            choices[users + up] = pairs + _pair_with(up, from_relay, users)
        choices[2 * users], choices[2 * users + 1] = 2 * pairs, 2 * pairs + 1


@inlined
def users_of(pair: int, users: int) -> tuple[int, int]:
    """The uplink user m and the downlink user l of the pair with this number. They differ."""
    up = pair if users == 2 else pair // (users - 1)  # two users can skip the slow division
    rank = pair - up * (users - 1)
    return up, rank + (rank >= up)


@inlined
def _pair_with(up: int, best: tuple[int, int], users: int) -> int:
    """The number of the pair in which `up` sends, and the best user other than `up` receives."""
    down = best[1] if best[0] == up else best[0]
    return up * (users - 1) + down - (down > up)


@inlined
def _two_best(gains: Floats, first_link: int, users: int, sign: float) -> tuple[int, int]:
    """The two users with the highest gains, or with a `sign` of −1 the lowest.

    The users' links start at `first_link` in `gains`.
    """
    best = int(sign * gains[first_link + 1] > sign * gains[first_link])
    second = 1 - best
    for user in range(2, users):
        gain = sign * gains[first_link + user]
        if gain > sign * gains[first_link + best]:
            best, second = user, best
        elif gain > sign * gains[first_link + second]:
            second = user
    return best, second
