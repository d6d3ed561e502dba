"""What each transmission of a system model would do, from the observation and the model's rates."""

from collections.abc import Mapping

import numpy as np

from relay_agents.informed.changes import Outlook, add_change
from relay_agents.informed.lookahead import FlowLookahead, Scale, squash
from relay_baselines.sampling import is_transfer
from relay_env import Network
from relay_env.frame import FlowProtocol, play
from relay_env.numerics import Bools, Floats, Singles, inlined, kernel

_WAITS = -1  # marks a candidate that moves no bit and earns nothing
_UNIT_SAMPLE = 256  # frames of Rayleigh fading, on which a typical rate is measured


class ModelLookahead(FlowLookahead):
    """A choice's first guess is its reward, with each bit that it stores counted as half delivered.

    Its features are the levels that it leaves, from −1 to 1. Their number is that of the buffers,
    so a learner's cost grows gently where a grid of levels would grow exponentially. With late
    CSI the predicted flows are off, so the guess and the choice's number are features too.

    With no delay penalty, a stored bit is worth between 0 and 1. So waiting is never better than
    storing or delivering bits at no cost, and is no candidate in a frame that allows either. A
    learner cannot be left to find this out: where a bit is worth almost 0, a tiny error in its
    value would leave that buffer empty for ever.
    """

    def __init__(self, network: Network) -> None:
        protocol, means = network.flows, network.scenario.mean_gains
        sample = np.random.default_rng(0).exponential(means, (_UNIT_SAMPLE, len(means)))
        rates = np.abs(protocol.draws_at(sample)[:, protocol.links :]).max(axis=1)
        super().__init__(network, float(rates[rates > 0].mean()) if rates.any() else 1.0)
        corrections = 1 + protocol.choices if network.scenario.csi_delay else 0
        self.feature_count = len(protocol.buffer_sizes) + corrections
        is_sure = not (protocol.delay_penalty or network.scenario.csi_delay)
        self._beats_waiting = is_sure & (is_transfer(protocol.routes).sum(axis=1) == 0)

    def __call__(self, observations: Singles) -> Outlook:
        protocol, seen = self._protocol, self._codec.decode(observations)
        outlook = Outlook.empty((len(seen.gains), 1, protocol.choices), self.feature_count)
        outlook.choices[:] = np.arange(protocol.choices)
        draws, after = protocol.draws_at(seen.gains), np.empty(protocol.queue_shape)
        _look(protocol, self._scale, self._beats_waiting, draws, seen.queues, after, outlook)
        return outlook

    def shaped_rewards(
        self, observations: Singles, rewards: Floats, info: Mapping[str, Floats]
    ) -> Floats:
        """The same as the first guess, for the step that was really taken from `observations`."""
        before = self._codec.decode(observations).queues[:, 0]
        return (rewards + self.credit(before, info["queues"])) / self._scale.unit


@kernel
def _look(
    protocol: FlowProtocol,
    scale: Scale,
    beats_waiting: Bools,
    draws: Floats,
    queues: Floats,
    after: Floats,
    outlook: Outlook,
) -> None:
    buffers, reach, end = len(scale.spans), scale.reach, 0
    for env in range(len(draws)):
        levels, before, choices = queues[env, 0], outlook.before[env, 0], outlook.choices[env, 0]
        for buffer in range(buffers):
            span, after[0, buffer] = scale.spans[buffer], levels[buffer]
            before[buffer] = 2 * squash(levels[buffer], reach) / span - 1 if span else 0.0
        better = -1  # a choice that is sure to be as good as waiting
        for choice in range(len(choices)):
            outcome = play(protocol, draws[env], 0, choices[choice:], after)
            guess, outlook.spans[env, 0, choice, 0] = outcome.reward, end
            if outcome.outage and guess <= 0:
                choices[choice] = _WAITS
            elif beats_waiting[choice] and guess >= outcome.delivered[0]:
                better = choice
            for buffer in range(buffers):
                if after[0, buffer] != levels[buffer]:
                    rise = squash(after[0, buffer], reach) - squash(levels[buffer], reach)
                    end = add_change(outlook, end, buffer, 2 * rise / scale.spans[buffer])
                    guess, after[0, buffer] = guess + rise / 2, levels[buffer]
            if len(before) > buffers:
                end = add_change(outlook, end, buffers, guess / scale.unit)
                end = add_change(outlook, end, buffers + 1 + choice, 1.0)
            outlook.guesses[env, 0, choice] = guess / scale.unit
            outlook.spans[env, 0, choice, 1] = end
        _replace_waiting(outlook, env, better)


@inlined
def _replace_waiting(outlook: Outlook, env: int, better: int) -> None:
    """Make each candidate that only waits a repeat of `better`, unless that is −1."""
    choices, guesses = outlook.choices[env, 0], outlook.guesses[env, 0]
    spans = outlook.spans[env, 0]
    for rank in range(len(choices)):
        if choices[rank] == _WAITS:
            choices[rank] = choice = rank if better < 0 else better
            guesses[rank] = guesses[choice]
            spans[rank, 0], spans[rank, 1] = spans[choice, 0], spans[choice, 1]
