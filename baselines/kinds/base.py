"""The questions that each kind of problem answers."""

import abc
from typing import Any

from numpy.typing import ArrayLike

from relay_baselines.playing.totals import Totals
from relay_env import Network


class Kind(abc.ABC):
    names: tuple[str, ...]  # of the baselines that can play it
    totals: Any = Totals  # the class that adds up what happens in its frames

    @abc.abstractmethod
    def defaults(self, network: Network) -> list[str]:
        """The baselines of a comparison that names none, the best first."""

    @abc.abstractmethod
    def rule(self, name: str, network: Network, lambdas: ArrayLike | None) -> Any:
        """The compiled rule of one of `names`, or None for uniform choices."""
