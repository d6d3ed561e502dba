"""Age of information: how many frames ago the newest update that got through was sent.

relay-env compare --system-model age:Freshness
"""

import dataclasses

import numpy as np

from relay_env import SystemModel, Transmission


@dataclasses.dataclass
class Freshness(SystemModel):
    """One user is served in a frame. The least mean age is (users + 1) / (2 × success)."""

    users: int = 2
    success: float = 0.5
    oldest: int = 40  # An age stops here. The report shows how often it gets that far.

    @property
    def variables(self):
        return {f"age {user}": range(self.oldest + 1) for user in range(self.users)}

    def transmissions(self, snr, state):
        mean_age = sum(state.values()) / self.users
        for user in range(self.users):
            fresh = {f"age {user}": 0}
            yield Transmission(
                f"serve {user}", cost=mean_age, success=self.success, on_success=fresh
            )

    def between_frames(self, state, events):
        return {name: np.minimum(state[name] + 1, self.oldest) for name in state}


@dataclasses.dataclass
class RationedUpdates(SystemModel):
    """One user, who may send in only a share of the frames."""

    share: float = 0.4
    variables = {"age": range(61)}

    @property
    def at_most(self):
        return {"sent": self.share}

    def transmissions(self, snr, state):
        age = state["age"]
        yield Transmission("wait", cost=age)
        yield Transmission(
            "send", cost=age, success=0.5, on_success={"age": 0}, measures={"sent": 1}
        )

    def between_frames(self, state, events):
        return {"age": np.minimum(state["age"] + 1, 60)}
