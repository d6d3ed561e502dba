"""The paper's benchmark, reconstructed: users take turns at a three-node two-way relay."""

import numpy as np

from relay_env.frame import hops
from relay_env.frame.buffers import Backlogged
from relay_env.frame.rates import Signals
from relay_env.numerics.arrays import Floats, Ints

_CHOICES = ("Z1", "Z2", "Z3(BS first)", "Z3(UE first)", "Z4")


class RoundRobin(Backlogged):
    """Z4 is network-coded, which needs a user's own bits, so each user has its own buffers."""

    __slots__ = ()
    name = "round-robin"
    title = "Round robin"
    env_id = "RelayRoundRobin-v0"
    modes = ("Z1", "Z2", "Z3", "Z4")
    direct_modes = ("Z1", "Z2")
    private_buffers = True

    @property
    def choices(self) -> int:
        return len(_CHOICES)

    def choice_modes(self) -> Ints:
        return np.array([[0, 1, 2, 2, 3]])

    def choice_name(self, slot: int, choice: int) -> str:
        return _CHOICES[choice]

    def choice_users(self, turn: int, slot: int, choice: int) -> tuple[int, int]:
        return turn, turn

    def signals(self, gains: Floats, turn: int, slot: int, choice: int) -> Signals:
        access, direct, backhaul = gains[turn], gains[self.users + turn], gains[2 * self.users]
        if choice == 0:  # Z1: user to BS
            return Signals(hops.UL_DIRECT, self.ue_snr[turn] * direct, hops.SILENT, 0.0, 1.0)
        if choice == 1:  # Z2: BS to user
            return Signals(hops.SILENT, 0.0, hops.DL_DIRECT, self.bs_snr * direct, 1.0)
        if choice == 4:  # Z4: the relay broadcasts one network-coded signal to both
            return Signals(
                hops.UL_OUT, self.relay_snr * backhaul, hops.DL_OUT, self.relay_snr * access, 1.0
            )
        from_user, from_bs = self.ue_snr[turn] * access, self.bs_snr * backhaul
        if choice == 2:  # Z3: both send to the relay. Whoever it decodes first is interfered with.
            return Signals(hops.UL_IN, from_user, hops.DL_IN, from_bs / (1 + from_user), 1.0)
        return Signals(hops.UL_IN, from_user / (1 + from_bs), hops.DL_IN, from_bs, 1.0)
