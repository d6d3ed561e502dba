"""Max-link relay selection (Krikidis, Charalambous and Thompson, 2012)."""

from typing import NamedTuple, Self

from relay_env.frame import DESTINATION, SOURCE, TARGET, Decoded, FlowProtocol
from relay_env.numerics import Floats, Ints


class MaxLinkRule(NamedTuple):
    """Use the strongest link among those whose relay has room for bits, or has bits to send.

    It is for relay selection, where choice n sends one flow over link n.
    """

    routes: Ints  # (choices, 1, 2)
    sizes: Floats  # (buffers,)

    def for_one_thread(self) -> Self:
        return self

    def choose(self, protocol: FlowProtocol, seen: Decoded, out: Ints) -> None:
        """Compiled. Fill `out` (envs, 1) with the choices."""
        for env in range(len(out)):
            levels, strongest, out[env, 0] = seen.queues[env, 0], -1.0, 0
            for link in range(len(self.routes)):
                source, target = self.routes[link, 0, SOURCE], self.routes[link, 0, TARGET]
                if target == DESTINATION:
                    is_usable = levels[source] > 0
                else:
                    is_usable = levels[target] < self.sizes[target]
                if is_usable and seen.gains[env, link] > strongest:
                    strongest, out[env, 0] = seen.gains[env, link], link
