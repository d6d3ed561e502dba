"""NODBA with traffic. Unlike in the paper, T4 names the user whose bits the BS sends."""

from relay_env.frame.user_queues import Traffic
from relay_env.protocols.nodba import Nodba, users_of


class TrafficNodba(Traffic):
    """Choices: T1(m, l) in lexicographic order, T2(m, l) likewise, T3, then T4(l) for each user."""

    __slots__ = ()
    name = "traffic-nodba"
    title = "NODBA with traffic"
    env_id = "RelayTrafficNODBA-v0"
    backlogged, modes, fewest_users = Nodba.name, Nodba.modes, Nodba.fewest_users
    choice_modes = Nodba.choice_modes  # type: ignore[assignment]
    signals = Nodba.signals  # type: ignore[assignment]

    @property
    def choices(self) -> int:
        return 2 * self.users * (self.users - 1) + 1 + self.users

    def choice_name(self, slot: int, choice: int) -> str:
        pairs = self.users * (self.users - 1)
        up, down = (f"U{user + 1}" for user in self.choice_users(0, slot, choice))
        if choice < 2 * pairs:
            return f"{self.modes[choice // pairs]}({up},{down})"
        return "T3" if choice == 2 * pairs else f"T4({down})"

    def choice_users(self, turn: int, slot: int, choice: int) -> tuple[int, int]:
        pairs = self.users * (self.users - 1)
        if choice < 2 * pairs:
            return users_of(choice - pairs if choice >= pairs else choice, self.users)
        return 0, max(choice - 2 * pairs - 1, 0)
