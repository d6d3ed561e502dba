"""Policies for relay selection that err only in rare frames, with their exact figures."""

import itertools

import numpy as np
from chains import Selection

from relay_env import Network, decode_observation

# Mean SNR in dB, relays, packets and rate. Then the exact outages of `optimal` and of `max-link`,
# from three separate solvers.
HIGH_SNR = {
    (38, 1, 4, 1): (3.767e-8, 3.964e-5),
    (28, 2, 4, 2): (5.063e-10, 2.298e-6),
    (20, 3, 4, 2): (6.664e-10, 1.226e-6),
    (15, 3, 5, 1): (9.097e-10, 8.505e-7),
}


def selection(db, relays, packets, rate):
    """The exact chain, and the network."""
    exact = Selection([db] * relays, [db] * relays, packets, rate)
    return exact, Network("selection", **exact.fields)


class Balancing:
    """Of the links that move a packet, it takes the one that best keeps the buffers half full.

    Its choice depends on a gain only through which of `edges` it lies between.
    """

    def __init__(self, exact, network):
        self.exact, self._network = exact, network
        self.mean, self.edges = exact.means[0], []

    def wants(self, gains, masks):
        return masks

    def choose(self, gains, fills, masks):
        merits = 2 + np.c_[0.5 - fills, fills - 0.5]
        return (self.wants(gains, masks) * merits).argmax(axis=1)

    def predict(self, observations, action_masks):
        gains = decode_observation(self._network, observations).gains
        return self.choose(gains, observations[:, gains.shape[1] :], action_masks)

    def figures(self):
        exact, links = self.exact, len(self.exact.means)
        edges = np.sort([0, exact.threshold, *self.edges, np.inf])
        middles = np.minimum((edges[:-1] + edges[1:]) / 2, 2 * edges[-2])
        chances = np.exp(-edges[:-1] / self.mean) * -np.expm1(-np.diff(edges) / self.mean)
        bands = np.array(list(itertools.product(range(len(middles)), repeat=links)))
        gains, weights, moves, stays = middles[bands], chances[bands].prod(axis=1), [], []
        for packets, usable in zip(exact.states, exact.usable, strict=True):
            moving = usable & (gains >= exact.threshold)
            masks = moving | ~moving.any(axis=1, keepdims=True)
            fills = np.tile(packets / exact.packets, (len(gains), 1))
            moved = np.eye(links, dtype=bool)[self.choose(gains, fills, masks)] & moving
            moves.append(weights @ moved)
            stays.append(weights @ ~moved.any(axis=1))
        return exact.figures(np.array(moves), np.array(stays))


class Promising(Balancing):
    never_wastes_a_frame = True


class Sliver(Balancing):
    """It takes a link to work a little below the threshold, as a trained network may."""

    def __init__(self, exact, network):
        super().__init__(exact, network)
        self.edges = [0.9999 * exact.threshold]

    def choose(self, gains, fills, masks):
        return super().choose(gains, fills, (gains > self.edges[0]) & np.c_[fills < 1, fills > 0])


class Tail(Balancing):
    """It takes a link that moves nothing when the first is 12 dB above its mean, as 1e-7 are."""

    def __init__(self, exact, network):
        super().__init__(exact, network)
        self.edges = [16 * self.mean]

    def wants(self, gains, masks):
        return masks ^ self.errs(gains)[:, None]

    def errs(self, gains):
        return gains[:, 0] > self.edges[0]


class Island(Tail):
    """The same, in a small patch of ordinary gains, which no sample has a reason to visit."""

    def __init__(self, exact, network):
        super().__init__(exact, network)
        self.edges = [self.mean, 1.002 * self.mean]

    def errs(self, gains):
        return ((gains[:, :2] > self.edges[0]) & (gains[:, :2] < self.edges[1])).all(axis=1)
