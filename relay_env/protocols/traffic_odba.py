"""ODBA with traffic. Unlike in the paper, W6 names the user whose bits the BS sends."""

from relay_env.frame.rates import Signals
from relay_env.frame.user_queues import Traffic
from relay_env.numerics.arrays import Floats
from relay_env.numerics.jit import inlined
from relay_env.protocols.odba import Odba

_backlogged_signals = inlined(Odba.signals)


class TrafficOdba(Traffic):
    """The UL slot is ODBA's. The DL slot has M direct links, M relay–user links, then W6(m)."""

    __slots__ = ()
    name = "traffic-odba"
    title = "ODBA with traffic"
    env_id = "RelayTrafficODBA-v0"
    backlogged, modes, direct_modes = Odba.name, Odba.modes, Odba.direct_modes
    slots = Odba.slots
    choice_modes = Odba.choice_modes  # type: ignore[assignment]

    @property
    def choices(self) -> int:
        return 3 * self.users

    @property
    def slot_choices(self) -> tuple[int, ...]:
        return 2 * self.users + 1, self.choices

    def choice_name(self, slot: int, choice: int) -> str:
        kind, user = divmod(choice, self.users)
        mode = self.modes[3 * slot + kind]
        return mode if mode == "W3" else f"{mode}(U{user + 1})"

    def choice_users(self, turn: int, slot: int, choice: int) -> tuple[int, int]:
        user = choice - self.users * (int(choice >= self.users) + int(choice >= 2 * self.users))
        return user, user

    def signals(self, gains: Floats, turn: int, slot: int, choice: int) -> Signals:
        return _backlogged_signals(self, gains, turn, slot, min(choice, 2 * self.users))  # type: ignore[arg-type]
