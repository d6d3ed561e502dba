"""The questions that each kind of problem answers."""

import abc

from numpy.typing import ArrayLike

from relay_baselines.playing.loop import CompiledRule
from relay_baselines.playing.totals import Totals
from relay_env import Network


class Kind(abc.ABC):
    names: tuple[str, ...]  # the baselines that can play this kind
    totals: type[Totals] = Totals  # the class that adds up what happens in its frames

    @abc.abstractmethod
    def defaults(self, network: Network) -> list[str]:
        """The baselines of a comparison that names none, the best first."""

    def why_unplayable(self, name: str, network: Network) -> str | None:
        """Why a baseline cannot play this one network, though it may play others of its kind."""
        return None

    @abc.abstractmethod
    def rule(self, name: str, network: Network, lambdas: ArrayLike | None) -> CompiledRule | None:
        """The compiled rule of one of `names`, or None for uniform choices."""
