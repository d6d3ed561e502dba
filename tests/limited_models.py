"""More models with limits: on a buffer's mean, on a named flow, and in odd units."""

import dataclasses

import numpy as np
from scipy import integrate, optimize, stats
from state_models import Known

from relay_env import Flow, SystemModel, Transmission


@dataclasses.dataclass
class MixedUpdates(SystemModel):
    """`RationedUpdates` at a share that no fixed rule has, in any units.

    Sending from age 3 on has a share of 1/2 and a mean age of 2.75. From age 4 on, they are 2/5 and
    3.2. The optimum at 0.45 lies halfway, and the multiplier is the slope between them, 4.5.
    """

    energy: float = 1.0  # of one update
    weight: float = 1.0  # of the age in the cost
    share: float = 0.45
    variables = {"age": range(61)}

    @property
    def at_most(self):
        return {"energy": self.share * self.energy}

    def transmissions(self, snr, state):
        cost, used = self.weight * state["age"], {"energy": self.energy}
        yield Transmission("wait", cost=cost)
        yield Transmission("send", cost=cost, success=0.5, on_success={"age": 0}, measures=used)

    def between_frames(self, state, events):
        return {"age": np.minimum(state["age"] + 1, 60)}


class FairShare(SystemModel):
    """One of two users is served in a frame, and the far one is promised a rate."""

    links = {"near": 10, "far": 0}
    at_least = {"far": 0.4}

    def transmissions(self, snr):
        for user in self.links:
            yield Transmission(f"serve {user}", Flow(np.log2(1 + snr[user]), name=user))


def fair_share_optimum():
    """The far user is served where its rate, times a weight, is the greater."""

    def rate(mean, other_mean, weight):
        def served(snr):
            other_is_less = -np.expm1(-((1 + snr) ** weight - 1) / other_mean)
            return np.log2(1 + snr) * other_is_less * np.exp(-snr / mean) / mean

        return integrate.quad(served, 0, 50 * mean)[0]

    weight = optimize.brentq(lambda weight: rate(1, 10, weight) - 0.4, 1, 10)
    return rate(10, 1, 1 / weight) + 0.4


class ShortQueue(SystemModel):
    """Packets arrive, and sending n of them at once costs n². The mean queue is limited."""

    buffers = {"queue": 40}
    events = {"packets": stats.poisson(1)}
    at_most = {"queue": 2}

    def transmissions(self, snr, state):
        yield Transmission("wait")
        for count in range(1, 5):
            packets = Flow(count, source="queue", worth=0)
            yield Transmission(f"send {count}", packets, cost=count**2)

    def between_frames(self, state, events):
        return {"queue": state["queue"] + events["packets"]}


def short_queue_optimum():
    """A linear program in the shares of frames with each level and each count."""
    levels, counts = (each.ravel() for each in np.mgrid[:41, :5])
    left = np.maximum(levels - counts, 0)
    moves = stats.poisson(1).pmf(np.arange(41)[:, None] - left)
    moves[-1] += 1 - moves.sum(axis=0)
    balance = np.vstack([(moves - (np.arange(41)[:, None] == levels))[1:], np.ones(len(levels))])
    return -optimize.linprog(counts**2, [levels], [2], balance, np.eye(41)[-1]).fun


MORE_LIMITS = {
    "MixedUpdates": Known(MixedUpdates, -2.975),
    "MixedUpdates, energy in 1e-6": Known(MixedUpdates, -2.975, {"energy": 1e-6}),
    "MixedUpdates, energy in 1e6": Known(MixedUpdates, -2.975, {"energy": 1e6}),
    "FairShare": Known(FairShare, fair_share_optimum()),
    "ShortQueue": Known(ShortQueue, short_queue_optimum()),
}
