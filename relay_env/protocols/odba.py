"""ODBA: an uplink slot, then a downlink slot, each half a frame with one active link."""

import numpy as np

from relay_env.frame.buffers import Backlogged
from relay_env.frame.rates import (
    DL_DIRECT,
    DL_IN,
    DL_OUT,
    SILENT,
    UL_DIRECT,
    UL_IN,
    UL_OUT,
    Signals,
)
from relay_env.numerics.arrays import Bools, Floats, Ints

_AIRTIME = 0.5


class Odba(Backlogged):
    """Choices in each slot: M direct links, M user–relay links, the relay–BS link."""

    __slots__ = ()
    name = "odba"
    title = "ODBA"
    env_id = "RelayODBA-v0"
    modes = ("W1", "W2", "W3", "W4", "W5", "W6")
    direct_modes = ("W1", "W4")
    slot_buffers = ((True, False), (False, True))
    lambda_offsets = (0.0, -1.0)
    lambda_signs = (-1.0, 1.0)

    @property
    def choices(self) -> int:
        return 2 * self.users + 1

    @property
    def shortlist_size(self) -> int:
        return self.users + 2

    def choice_modes(self) -> Ints:
        return np.arange(self.choices) // self.users + np.array([[0], [3]])

    def choice_name(self, slot: int, choice: int) -> str:
        kind, user = divmod(choice, self.users)
        return self.modes[3 * slot + kind] + (f"(U{user + 1})" if kind < 2 else "")

    def choice_users(self, turn: int, slot: int, choice: int) -> tuple[int, int]:
        return choice % self.users, choice % self.users

    def modes_allowed_by(self, lambdas: Floats) -> Bools:
        ul_relayed, dl_relayed = (lambdas > -1) & (lambdas < 0)  # Case I; Case II goes direct
        return np.array([True, ul_relayed, ul_relayed, True, dl_relayed, dl_relayed])

    def signals(self, gains: Floats, turn: int, slot: int, choice: int) -> Signals:
        # Arithmetic in place of branches, since a learner's choices are hard to predict.
        users = self.users
        direct, backhaul = int(choice < users), int(choice == 2 * users)
        access = 1 - direct - backhaul
        gain = gains[choice + users * (direct - access)]
        if slot == 0:
            ue_snr = self.ue_snr[choice - users * (access + 2 * backhaul)]
            snr = (backhaul * self.relay_snr + (1 - backhaul) * ue_snr) * gain
            hop = direct * UL_DIRECT + access * UL_IN + backhaul * UL_OUT
            return Signals(hop, snr, SILENT, 0.0, _AIRTIME)
        snr = (access * self.relay_snr + (1 - access) * self.bs_snr) * gain
        hop = direct * DL_DIRECT + access * DL_OUT + backhaul * DL_IN
        return Signals(SILENT, 0.0, hop, snr, _AIRTIME)

    def shortlist(self, gains: Floats, slot: int, drain_hurts: bool, choices: Ints) -> None:
        users = self.users
        best, best_snr = 0, -1.0
        for user in range(users):
            snr = gains[users + user] * (self.ue_snr[user] if slot == 0 else 1.0)
            if snr > best_snr:
                best, best_snr = user, snr
            choices[1 + user] = users + user
        choices[0], choices[users + 1] = best, 2 * users
