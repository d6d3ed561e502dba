"""Relay selection, where a packet that has waited too long at its relay is thrown away.

At most one packet enters in a frame, so no two have the same age. The variable "age n" holds the
number of the relay with the packet that is n frames old, or 0 if there is no such packet.

relay-env compare --system-model deadlines:Deadline --parameter deadline=3
"""

import dataclasses

import numpy as np

from relay_env import Flow, SystemModel, Transmission

THRESHOLD = 3  # the linear SNR that a packet needs


@dataclasses.dataclass
class Deadline(SystemModel):
    deadline: int = 5  # frames
    links = {"S-R1": 9, "S-R2": 3, "R1-D": 2, "R2-D": 8}

    @property
    def variables(self):
        return {f"age {age}": [0, 1, 2] for age in range(self.deadline + 1)}

    def transmissions(self, snr, state):
        for relay in (1, 2):
            arrives = snr[f"S-R{relay}"] >= THRESHOLD
            yield Transmission(f"S-R{relay}", sets={"age 0": np.where(arrives, relay, 0)})

            oldest = 0  # the age of this relay's oldest packet, or 0 if it has none
            for age in range(1, self.deadline + 1):
                oldest = np.where(state[f"age {age}"] == relay, age, oldest)
            sent = np.where(snr[f"R{relay}-D"] >= THRESHOLD, oldest, 0)
            kept = {
                f"age {n}": state[f"age {n}"] * (sent != n) for n in range(1, self.deadline + 1)
            }
            yield Transmission(f"R{relay}-D", Flow(np.where(sent > 0, 1, 0)), sets=kept)

    def between_frames(self, state, events):
        older = {f"age {age}": state[f"age {age - 1}"] for age in range(1, self.deadline + 1)}
        return older | {"age 0": 0}
