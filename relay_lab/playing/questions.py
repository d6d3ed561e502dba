"""Ask a policy what it would choose at given gains and queues, as chains and maps do.

That has a meaning only for a policy without memory. A function may hide one, so it first plays a
short simulation, and is then asked about the same frames in another order.
"""

import dataclasses
import itertools
from typing import Any

import numpy as np
from scipy import special

from relay_baselines import Baseline
from relay_baselines.chain import is_random
from relay_env import InputError, Network, RelayEnv, checks
from relay_env.channels import Stream
from relay_env.frame import Decoded
from relay_env.numerics import Floats, Ints, Purpose, generator
from relay_env.simulation import frame_count
from relay_env.simulation.episode import Episode
from relay_lab.playing.schedule import Schedule
from relay_lab.playing.stepped import batched_if_same
from relay_lab.policies.calling import Caller
from relay_lab.policies.named_policy import NamedPolicy
from relay_lab.policies.state_reads import no_stale_reads
from relay_lab.policies.stepping import DrivesItsEnv, OneCopy, steps
from relay_lab.policies.user_env import UserEnv

_TRIAL_FRAMES = 2048
_FALSE_ALARM = 1e-6  # the chance that a policy which only throws dice is taken to have a memory


class HasMemory(InputError):
    """A policy's choice depends on earlier frames."""


@dataclasses.dataclass
class Respondent:
    """A policy that has shown no memory. Make one with `of`.

    Attributes:
        policy: The policy. If it has a `user_env`, it is asked one frame at a time.
        network: The network that it plays.
        seed: For any dice.
        is_random: Whether it throws dice. A user's does if it gave two answers to one question.
    """

    policy: NamedPolicy
    network: Network
    seed: int
    is_random: bool = False

    @classmethod
    def of(cls, policy: NamedPolicy, network: Network, seed: int) -> "Respondent":
        """Raises `HasMemory` if the policy turns out to have one."""
        if isinstance(player := policy.player, Baseline):
            own = Baseline(player.name, network, player.rule, seed)  # It may be tuned on another.
            return cls(dataclasses.replace(policy, player=own), network, seed, is_random(own))
        schedule = Schedule.for_network(network, 0, seed, 1)
        respondent = cls(batched_if_same(policy, schedule), network, seed)
        with checks.blaming(f"Policy {policy.name}"):
            has_memory = not respondent.policy.user_env and player.has_memory()
            has_memory = has_memory or respondent._plays_otherwise()
        if has_memory:
            raise HasMemory(
                f"{policy.name} has a memory: its choice depends on earlier frames, and not only "
                "on the observation."
            )
        return respondent

    def choices(self, gains: Floats, queues: Floats, turn: int = 0) -> Ints:
        """Its choices (frames, slots) at gains (frames, links) and queues (frames, *shape)."""
        player, network = self.policy.player, self.network
        seen = Decoded(gains, queues, np.full(len(queues), turn))
        if not self.policy.user_env:  # Steps count themselves.
            frame_count.add(len(queues))
        if isinstance(player, Baseline):
            return player.choices_at(seen)
        with checks.blaming(f"Policy {self.policy.name}"):
            if self.policy.user_env:
                return self._stepped(len(queues), seen).choices
            observations = network.codec.encode(network.codec.link_readings(gains), queues, turn)
            # The masks are the environment's own, which come from gains that are not rounded.
            actions = player.start(len(queues))(observations, lambda: player.network.masks_at(seen))
            return player.network.actions.to_choices(actions, (len(queues),))

    def _stepped(self, count: int, posed: Decoded | None = None) -> "_Scripted":
        """Step its environment through the frames `posed`, or else through an ordinary episode."""
        caller, episodes = self.policy.player, list[_Scripted]()
        assert isinstance(caller, Caller)
        user_env = self.policy.user_env or UserEnv(RelayEnv(caller.network, masks=caller.mask_mode))
        network, rng = user_env.bare.network, generator(Purpose.ACTING, self.seed)
        if draw := self.network.scenario.shadowing_draw:
            network = network.replace(shadowing_draw=draw)

        def supply(queues: Floats) -> Episode:
            if episodes:
                raise DrivesItsEnv("It resets the environment that is being played.")
            if posed is None:
                stream = self.network.stream(len(queues), rng)
            else:
                stream = network.protocol.with_other_draws(_Given(posed.gains, len(queues)), rng)
            episodes.append(_Scripted(network, stream, queues, count, posed))
            return episodes[0]

        watching = no_stale_reads(user_env.layers, lambda: episodes[0].frame if episodes else 0)
        with user_env.uncut() as env, user_env.bare.episodes_from(supply), watching:
            played = steps(caller, OneCopy(user_env, env), int(rng.integers(2**31)))
            for frame, _ in enumerate(itertools.islice(played, count + 1)):
                if not episodes or episodes[0].frame != frame:
                    raise DrivesItsEnv(
                        "Each of its steps must play just one frame. A wrapper skips or repeats "
                        "frames, or the policy steps the environment itself."
                    )
        return episodes[0]

    def _plays_otherwise(self) -> bool:
        """Whether its choices in a simulation differ, by more than luck, from those out of order.

        With no memory, a change of mind is as likely to go to a choice as to go from it. That is
        tested in all frames together, after each last choice, and at each level of the queues.
        """
        played = self._stepped(_TRIAL_FRAMES)
        order, again = np.random.default_rng(0).permutation(_TRIAL_FRAMES), played.choices.copy()
        for turn in range(self.network.protocol.turns):
            if len(own := order[order % self.network.protocol.turns == turn]):
                again[own] = self.choices(played.all_gains[own], played.all_queues[own], turn)
        self.is_random = bool((again != played.choices).any())
        first, second = _labels(np.vstack([played.choices, again])).reshape(2, -1)
        queues, gains = _labels(played.all_queues), played.all_gains
        strongest = gains.argmax(axis=1) if gains.size else 0 * first
        contexts = 0 * first, np.roll(first, 1), np.roll(first, 2), queues, np.roll(queues, 1)
        differs, chances = first != second, []
        for context in (*contexts, strongest, np.roll(strongest, 1)):
            kinds = _labels(np.c_[np.tile(context, 2), np.r_[first, second]]).reshape(2, -1)
            ours, theirs = (np.bincount(own[differs], minlength=kinds.max() + 1) for own in kinds)
            chances += special.bdtr(np.minimum(ours, theirs), ours + theirs, 0.5).tolist()
        return 2 * min(chances) * len(chances) < _FALSE_ALARM


def _labels(rows: np.ndarray) -> Ints:
    """A number for each row, which is the same for equal rows."""
    return np.unique(rows.reshape(len(rows), rows[0].size), axis=0, return_inverse=True)[1].ravel()


class _Given:
    """A stream of the same gains for each of an environment's copies."""

    def __init__(self, gains: Floats, copies: int) -> None:
        self._block = gains[:, None].repeat(copies, axis=1)

    def next_block(self) -> tuple[Floats, Floats]:
        return self._block, self._block


class _Scripted(Episode):
    """An episode that records its first copy. With `posed`, each frame starts as given there."""

    def __init__(
        self, network: Network, stream: Stream, queues: Floats, count: int, posed: Decoded | None
    ) -> None:
        protocol, draw = network.protocol, network.scenario.shadowing_draw or 0.0
        super().__init__(network, stream, queues, np.full((len(queues), protocol.links), draw))
        self.choices = np.empty((count, protocol.slots), dtype=np.int64)
        self.all_gains = np.empty((count, protocol.links))
        self.all_queues = np.empty((count, *protocol.queue_shape))
        self._posed, self._original = posed, id(self)  # A planner's copy of it plays as usual.
        if posed is not None:
            self.queues[:] = posed.queues[0]

    @property
    def turn(self) -> int:
        return super().turn if self._posed is None else int(self._posed.turn[0])

    def step(self, choices: Ints) -> Any:
        return self._played(super().step, choices, slice(None))

    def step_one(self, choices: Ints) -> Any:
        return self._played(super().step_one, choices, 0)

    def _played(self, step: Any, choices: Ints, copies: slice | int) -> Any:
        frame = self.frame
        if id(self) != self._original or frame >= len(self.choices):
            return step(choices)
        self.choices[frame] = choices[0]
        if self._posed is None:
            self.all_gains[frame], self.all_queues[frame] = (
                self._shown[self._row, 0],
                self.queues[0],
            )
            return step(choices)
        outcome = step(choices)[1]
        self.queues[:] = self._posed.queues[self.frame % len(self.choices)]
        return self.observe()[copies], outcome
