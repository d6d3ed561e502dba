"""Small random decision processes as system models, and their optima by a linear program.

The program's unknowns are the long-run shares of each state, frame and choice. It uses nothing of
the package's solvers.
"""

import numpy as np
from scipy import optimize, stats

from relay_env import SystemModel, Transmission

FADES = 1 - np.exp(-0.5)  # the chance that the link, of mean 0 dB, is below 0.5


class RandomProcess(SystemModel):
    """Its tables are by (state, whether the link is strong, choice)."""

    links = {"link": 0}

    def __init__(self, seed, unit=1.0, measure_unit=1.0, at_most=None, at_least=None):
        rng = np.random.default_rng(seed)
        self.count, choices = int(rng.integers(2, 8)), int(rng.integers(2, 5))
        shape = self.count, 2, choices
        self._costs, self._success = unit * rng.normal(size=shape), rng.uniform(0.1, 0.9, shape)
        self._uses = measure_unit * rng.random((3, *shape))
        self._allowed = (rng.random(shape) < 0.7) | (np.arange(choices) == choices - 1)
        self._failed, self._worked = rng.integers(self.count, size=(2, *shape))
        self._chances = rng.dirichlet([2, 2, 2])
        # The first outcome steps round all the states, so that each can be reached from any other.
        self._next = rng.integers(self.count, size=(self.count, 3))
        self._failed[:, 0, -1] = self._failed[:, 1, -1] = np.arange(self.count)
        self._next[:, 0] = (np.arange(self.count) + 1) % self.count
        self.variables = {"place": range(self.count)}
        self.events = {"push": stats.rv_discrete(values=(range(3), self._chances))}
        self.at_most, self.at_least = at_most or {}, at_least or {}

    def transmissions(self, snr, state):
        for choice in range(self._costs.shape[2]):
            at = state["place"], 1 * (snr["link"] >= 0.5), choice
            yield Transmission(
                str(choice),
                cost=self._costs[at],
                allowed=self._allowed[at],
                sets={"place": self._failed[at]},
                success=self._success[at],
                on_success={"place": self._worked[at]},
                measures={f"use {n}": uses[at] for n, uses in enumerate(self._uses)},
            )

    def between_frames(self, state, events):
        return {"place": self._next[state["place"], events["push"]]}

    def amounts(self, name):
        """(states, 2, choices): what each choice adds to a measure, or to the variable's mean."""
        if name == "place":
            return np.broadcast_to(np.arange(self.count)[:, None, None], self._costs.shape)
        return self._uses[int(name[-1])]

    def moves(self):
        """(states, 2, choices, next states)."""
        pushed = np.eye(self.count)[self._next].transpose(0, 2, 1) @ self._chances
        success = self._success[..., None]
        return success * pushed[self._worked] + (1 - success) * pushed[self._failed]

    def shares_of_random(self):
        """(states, 2, choices): the long-run shares under even choices among the allowed."""
        chances = self._allowed / self._allowed.sum(axis=2, keepdims=True) * [[FADES], [1 - FADES]]
        matrix = np.einsum("sfc,sfcn->sn", chances, self.moves())
        lazy = np.linalg.matrix_power((matrix + np.eye(self.count)) / 2, 4096)
        return lazy[0][:, None, None] * chances

    def best(self, objective=None):
        """The greatest mean of `objective`, or of the reward, within the limits. None if none."""
        objective = -self._costs if objective is None else objective
        leaving = np.eye(self.count * 2).repeat(self._costs.shape[2], axis=1)
        entering = np.kron(self.moves().reshape(-1, self.count).T, [[FADES], [1 - FADES]])
        limited = [(n, 1, b) for n, b in self.at_most.items()]
        limited += [(n, -1, b) for n, b in self.at_least.items()]
        sizes = [np.abs(self.amounts(name)).max() for name, _, _ in limited]
        rows = [
            s * self.amounts(n).ravel() / size
            for (n, s, _), size in zip(limited, sizes, strict=True)
        ]
        found = optimize.linprog(
            -objective.ravel() / np.abs(objective).max(),
            rows or None,
            [s * b / size for (_, s, b), size in zip(limited, sizes, strict=True)] or None,
            np.vstack([leaving - entering, np.ones(leaving.shape[1])]),
            np.eye(len(leaving) + 1)[-1],
            [(0, None if allowed else 0) for allowed in self._allowed.flat],
        )
        return -found.fun * np.abs(objective).max() if found.success else None
