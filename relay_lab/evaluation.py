"""Play one policy on replicas of a network, in constant memory."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from relay_baselines import Baseline
from relay_baselines.lanes import priced_buffers
from relay_baselines.optimum import Plan
from relay_baselines.rule import Rule, scratch
from relay_baselines.sampling import power_of_two
from relay_baselines.threads import thread_map
from relay_env import Network
from relay_env.arrays import Floats, Ints
from relay_env.channels import channel_of
from relay_env.seeds import Purpose, generator
from relay_env.stream import MAX_GAINS_HELD, GainStream
from relay_lab.tally import GROWTH, REGRET, Tally, play_and_tally

GROUPS_PER_ROUND = 2
_FRAMES_PER_ROUND = 2**20
_WARM_UP_RANGE = (256, 2**15)


@dataclasses.dataclass(frozen=True)
class Layout:
    """Replicas come in groups. Each group has one random stream, shared by all policies."""

    replicas: int  # in a group
    warm_up: int  # frames before counting starts
    frames: int  # counted in each replica

    @classmethod
    def for_network(cls, network: Network, ceiling: float, total: int | None) -> "Layout":
        scenario, turns = network.scenario, network.protocol.turns
        step = max(min(ceiling / 2, 2.0), 1e-30)  # bits: a cautious size for a level's steps
        longest = max(scenario.ul_buffer, scenario.dl_buffer)
        if scenario.delay_penalty:  # it keeps queues short, whatever the buffers allow
            longest = min(longest, 4 * step + step / math.sqrt(scenario.delay_penalty))
        # A level wanders like a random walk, so it crosses its buffer in (size / step)² turns.
        wanted = 2 * turns * (longest / step) ** 2 + 50 / (1 - scenario.correlation)
        warm_up = round(min(max(wanted, _WARM_UP_RANGE[0]), _WARM_UP_RANGE[1]))
        per_group = (total or _FRAMES_PER_ROUND) / GROUPS_PER_ROUND
        fitting = MAX_GAINS_HELD / 8 / (2 * scenario.users + 1) / (scenario.csi_delay + 1)
        replicas = power_of_two(per_group / max(2048, warm_up), 16, 256)
        replicas = min(replicas, power_of_two(fitting, 2, 256))
        frames = turns * math.ceil(per_group / replicas / turns)
        return cls(replicas, warm_up, frames)


def evaluate(
    network: Network,
    policy: Any,
    layout: Layout,
    seed: int,
    groups: Sequence[int],
    plan: Plan | None = None,
) -> Tally:
    """With `plan`, the optimal solution, the tally includes regret."""

    def run(together: Sequence[int]) -> Tally:
        return _Replicas(network, policy, layout, seed, together).run(plan)

    if type(policy) is Baseline:
        return Tally.joined(thread_map(run, [[group] for group in groups]))
    return run(groups)  # others may not be thread-safe, and are faster on large batches


class _Replicas:
    def __init__(
        self, network: Network, policy: Any, layout: Layout, seed: int, groups: Sequence[int]
    ) -> None:
        self._network, self._policy, self._layout = network, policy, layout
        scenario, protocol = network.scenario, network.protocol
        seeders = [generator(Purpose.COMPARING, seed, group) for group in groups]
        channel = channel_of(scenario)
        self._streams = [GainStream(channel, scenario, layout.replicas, rng) for rng in seeders]
        self._dice = generator(Purpose.ACTING, seed, groups[0])
        self._queues = np.zeros((layout.replicas * len(groups), protocol.turns, 2))
        self._modes, self._room = protocol.choice_modes(), scratch(protocol)
        self._gains = self._shown = np.empty(0)  # frames drawn and not yet played
        self._frame, self._policy_state = 0, None

    def run(self, plan: Plan | None) -> Tally:
        self._play(self._layout.warm_up, None)
        before = self._queues.copy()
        tally = self._play(self._layout.frames, plan.rule._replace(sag=0.0) if plan else None)
        tally.totals[:, GROWTH] = (self._queues - before).sum(axis=(1, 2))
        if plan and any(priced_buffers(self._network)):
            # Regret prices a stored bit as if it will arrive, but an infinite buffer may keep it.
            tally.totals[:, REGRET] += ((self._queues - before) * plan.rule.prices).sum(axis=(1, 2))
        return tally

    def _play(self, frames: int, judge: Rule | None) -> Tally:
        protocol = self._network.protocol
        tally, end = Tally.empty(protocol, len(self._queues)), self._frame + frames
        compiled = type(self._policy) is Baseline
        rule = self._policy.rule if compiled else None
        while self._frame < end:
            gains, shown = self._take(end - self._frame if compiled else 1)
            shape = (*gains.shape[:2], protocol.slots)
            if not compiled:
                choices = self._ask(shown)
            elif rule is None:
                choices = self._dice.integers(protocol.choices, size=shape)
            else:
                choices = np.empty(shape, dtype=np.int64)
            block = self._frame, gains, shown, choices
            play_and_tally(
                protocol, rule, judge, self._modes, *block, self._queues, self._room, tally
            )
            self._frame += len(gains)
        return tally

    def _take(self, most: int) -> tuple[Floats, Floats]:
        if not len(self._gains):
            blocks = zip(*(stream.next_block() for stream in self._streams), strict=True)
            self._gains, self._shown = (
                np.concatenate(parts, axis=1) if len(parts) > 1 else parts[0] for parts in blocks
            )
        taken = self._gains[:most], self._shown[:most]
        self._gains, self._shown = self._gains[most:], self._shown[most:]
        return taken

    def _ask(self, shown: Floats) -> Ints:
        network, count = self._network, len(self._queues)
        turn = self._frame % network.protocol.turns
        observations = network.codec.encode(
            network.codec.link_readings(shown[0]), self._queues, turn
        )
        actions, self._policy_state = self._policy.predict(
            observations, self._policy_state, np.full(count, self._frame == 0), True
        )
        return network.actions.to_choices(actions, (count,))[None]
