"""ODBA: an uplink slot, then a downlink slot, each half a frame with one active link."""

import numpy as np

from relay_env.frame import hops
from relay_env.frame.buffers import Backlogged
from relay_env.frame.rates import Signals
from relay_env.numerics.arrays import Bools, Floats, Ints

_AIRTIME = 0.5


class Odba(Backlogged):
    """A slot's choices are the M direct links, the M user–relay links, then the relay–BS link."""

    __slots__ = ()
    name = "odba"
    title = "ODBA"
    env_id = "RelayODBA-v0"
    modes = ("W1", "W2", "W3", "W4", "W5", "W6")
    direct_modes = ("W1", "W4")
    slots = 2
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
        users = self.users
        row = int(choice >= users) + int(choice >= 2 * users)  # choice // users, but quicker
        user = choice - row * users
        user_relay, user_bs, relay_bs = user, users + user, 2 * users  # places in `gains`
        # Each row has a hop, its sender's SNR at a gain of 1, and its link.
        if slot == 0:
            hop, sender_snr, link = (
                (hops.UL_DIRECT, self.ue_snr[user], user_bs),  # W1: user to BS
                (hops.UL_IN, self.ue_snr[user], user_relay),  # W2: user to relay
                (hops.UL_OUT, self.relay_snr, relay_bs),  # W3: relay to BS
            )[row]
            return Signals(hop, sender_snr * gains[link], hops.SILENT, 0.0, _AIRTIME)
        hop, sender_snr, link = (
            (hops.DL_DIRECT, self.bs_snr, user_bs),  # W4: BS to user
            (hops.DL_OUT, self.relay_snr, user_relay),  # W5: relay to user
            (hops.DL_IN, self.bs_snr, relay_bs),  # W6: BS to relay
        )[row]
        return Signals(hops.SILENT, 0.0, hop, sender_snr * gains[link], _AIRTIME)

    def shortlist(self, gains: Floats, slot: int, prices: Floats, choices: Ints) -> None:
        """The best direct link, every user–relay link, and the relay–BS link."""
        users = self.users
        best, best_snr = 0, -1.0
        for user in range(users):
            snr = gains[users + user] * (self.ue_snr[user] if slot == 0 else 1.0)
            best += (user - best) * (snr > best_snr)  # a branch would be hard to predict
            best_snr = max(best_snr, snr)
            choices[1 + user] = users + user
        choices[0], choices[users + 1] = best, 2 * users
