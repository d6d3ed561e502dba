"""The baselines, as policies with the `predict` method of Stable-Baselines3."""

import threading
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from relay_baselines import holdout
from relay_baselines.holdout import Learned
from relay_baselines.kinds import NAMES, rule_for, why_unplayable
from relay_baselines.playing.loop import CompiledRule, decide
from relay_baselines.playing.state_loop import Situation, StateRule
from relay_baselines.sampling.memo import holding_solutions
from relay_env import InputError, Network, checks
from relay_env.frame import Decoded
from relay_env.models import StateProtocol
from relay_env.network import EnvLike
from relay_env.numerics import Ints
from relay_env.simulation.wrapping import bare_network


class Baseline:
    """A policy that sees the observation and nothing else of the environment's state.

    Use `make` to get one. Several threads may call it at once. `seed` seeds the random choices.

    Attributes:
        name: One of `NAMES`.
        network: The network that the policy plays.
        rule: The compiled decision rule, or None for uniformly random choices.
        learned: The rows of a trace that the planner was fitted on. Otherwise None.
    """

    def __init__(
        self, name: str, network: Network, rule: CompiledRule | None, seed: int = 0
    ) -> None:
        self.name, self.network = name, network
        self.rule = rule
        self.learned: Learned | None = None
        self._rng = np.random.default_rng(seed)
        # For each thread: the rule, and a copy of it with scratch space, which is slow to allocate.
        self._by_thread: dict[int, tuple[CompiledRule, CompiledRule]] = {}

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_by_thread": {}}

    def predict(
        self,
        observation: ArrayLike | Mapping[str, ArrayLike],
        state: tuple[np.ndarray, ...] | None = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, tuple[np.ndarray, ...] | None]:
        """Choose an action for one observation, or for each of a batch.

        Args:
            observation: As the environment returns it.
            state: Returned unchanged, since a baseline has no memory.
            episode_start: Not used. Stable-Baselines3 passes it.
            deterministic: Not used. `random` is always random. The others are only where they must
                mix policies to keep limits or to balance buffers, in a model with state.

        Returns:
            The action or actions, and `state`.
        """
        actions = self.network.actions.from_choices(
            self.choices_at(self.network.codec.decode(observation))
        )
        return actions[0, ...] if self.network.codec.is_single(observation) else actions, state

    def choices_at(self, seen: Decoded) -> Ints:
        """Choose at exact gains and queues, which an observation would round.

        Args:
            seen: A batch of frames, as `Network.codec.decode` gives them.

        Returns:
            The choices (frames, slots).
        """
        protocol = self.network.protocol
        if self.rule is None:
            return self.network.actions.random_choices(self._rng, (len(seen.gains),))
        if isinstance(protocol, StateProtocol) and isinstance(self.rule, StateRule):
            states = seen.queues[:, 0]
            now = Situation(seen.gains, states, protocol.runner.numbers(seen.gains, states))
            return self.rule.choose(protocol, now, self._rng)[:, None]
        choices = np.empty((len(seen.gains), protocol.slots), dtype=np.int64)
        kept = self._by_thread.get(thread := threading.get_ident())
        if kept is None or kept[0] is not self.rule:
            kept = self._by_thread[thread] = self.rule, self.rule.for_one_thread()
        decide(protocol, kept[1], seen._replace(gains=protocol.draws_at(seen.gains)), choices)
        return choices


def make(name: str, env: EnvLike, *, lambdas: ArrayLike | None = None, seed: int = 0) -> Baseline:
    """Make a baseline policy for an environment.

    Args:
        name: One of `NAMES`. `independent` is the same policy as `optimal`, named for channels
            where it is not optimal. On a trace, `planner` is fitted on the `trace_span` that was
            given, or else on the first 70%.
        env: A relay environment (single or vector, wrapped or not), or a `Network`.
        lambdas: A pair of λ for `paper` or `priced`, in place of the tuned ones. Round robin also
            takes a pair for each user.
        seed: The seed of any random choices.

    Returns:
        The policy, already tuned or solved for this network.

    Raises:
        InputError: If the name is unknown, the baseline cannot play this protocol, or `lambdas`
            does not suit it.
    """
    name, network = checks.one_of("baseline", name, NAMES), bare_network(env)
    if reason := why_unplayable(name, network):
        raise InputError(reason)
    if lambdas is not None and name not in ("paper", "priced"):
        raise checks.refuse("lambdas", lambdas, f"only paper and priced take λ, not {name}.")
    if name == "planner":
        return _planner(network)
    return Baseline(name, network, rule_for(name, network, lambdas), seed)


@holding_solutions()
def _planner(network: Network) -> Baseline:
    fitted = network.replace(trace_span=holdout.fitting_span(network.scenario))
    planner = Baseline("planner", network, rule_for("planner", fitted, None))
    planner.learned = Learned.on(fitted.scenario)
    return planner
