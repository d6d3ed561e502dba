"""What the built-in kinds have in common: users, across whom a policy can share its weights."""

import itertools
from typing import Any

import numpy as np

from relay_agents.kinds.base import Kind
from relay_env import Network
from relay_env.numerics import Ints

# For each mode, a user's layers output three terms: one for when that user is served on the
# uplink, one for the downlink, and one that is averaged over all users.
_ROLES = 3


class KindWithUsers(Kind):
    levels_by_user = False  # whether the observed levels are grouped by user

    def size_in_words(self, network: Network) -> str:
        return f"{network.protocol.users} users"

    def shared_layout(self, network: Network) -> dict[str, Any]:
        if network.protocol.private_buffers:  # users take turns, so no action chooses among them
            return super().shared_layout(network)
        shown = {"show_means": True} if network.scenario.show_means else {}
        return {"protocol": network.protocol.name, "users": network.protocol.users, **shown}

    def shared_indices(self, layout: dict[str, Any], flat: bool) -> tuple[Ints, Ints, Ints, int]:
        """How the `shared` policy is wired, for a `shared_layout` and flat or paired actions.

        Returns:
            Each user's own entries of the observation (users, entries), the entries that all
            users see, the outputs that each score adds up, and the number of outputs per user.
        """
        users, any_gains = layout["users"], [0] * layout["users"]
        protocol = Network(layout["protocol"], ue_relay_db=any_gains, ue_bs_db=any_gains).protocol
        own = np.arange(2 * users).reshape(2, users).T
        levels = protocol.links + np.arange(protocol.level_entries)
        if self.levels_by_user:
            own = np.hstack([own, levels.reshape(users, -1)])
        common = np.r_[protocol.links - 1, levels]
        if layout.get("show_means"):  # the means come last, in the order of the links
            first = protocol.links + protocol.level_entries
            own, common = np.hstack([own, first + own[:, :2]]), np.r_[common, first + common[0]]
        return own.copy(), common, _terms(protocol, flat), len(protocol.modes) * _ROLES


def _terms(protocol: Any, flat: bool) -> Ints:
    """(scores, terms): indices into the flattened outputs, of shape (users + 1, modes, roles).

    The extra user stands for the mean over all users.
    """
    everyone, modes, slots = protocol.users, len(protocol.modes), []
    for slot, count in enumerate(protocol.slot_choices):
        mode = protocol.choice_modes()[slot, :count]
        served = np.array([protocol.choice_users(0, slot, choice) for choice in range(count)])
        # If all choices of a mode have the same user in a role, that role takes the mean instead.
        for same in np.unique(mode)[:, None] == mode:
            served[np.ix_(same, np.ptp(served[same], axis=0) == 0)] = everyone
        whose = np.c_[served, np.full(count, everyone)]
        slots.append((whose * modes + mode[:, None]) * _ROLES + np.arange(_ROLES))
    return np.vstack([np.hstack(each) for each in itertools.product(*slots)] if flat else slots)
