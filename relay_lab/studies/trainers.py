"""Run a user's `train(make_envs, frames, seed)`, and count the frames that it takes."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from relay_env import InputError, Network, RelayEnv
from relay_env.simulation import frame_count
from relay_lab.studies.env_maker import EnvMaker
from relay_lab.studies.own_code import TrainFunction


class Trained(NamedTuple):
    """A policy, the environment to score it on, and the frames that its training took."""

    policy: Any
    env: Network | RelayEnv
    frames: int
    is_count_complete: bool = True

    @property
    def stored_count(self) -> dict[str, Any]:
        """The count of frames, as it is stored with a result."""
        return {"training_frames": self.frames, "is_count_complete": self.is_count_complete}


def run_trainer(
    function: TrainFunction, network: Network, budget: int, seed: int, played: Network
) -> Trained:
    """Train on `network`. The policy is to be scored on `played`, such as other rows of a trace."""
    make_envs = EnvMaker(network, seed)
    with frame_count.counting() as count:
        policy = function(make_envs, budget, seed)
    if policy is None:
        raise InputError("The trainer returned None. It must return its policy.")
    # The trainer may have loaded one of our agents, whose frames were played before the count
    # began. Such an agent records its own frames, and they are charged to the trainer.
    agents_frames = getattr(getattr(policy, "origin", None), "frames", None) or 0
    frames = max(count.frames, make_envs.frames_in_batches() + agents_frames)
    return Trained(policy, make_envs.env_to_play(played), frames, count.is_complete)


def notes_on_count(name: str, counts: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    """Caveats on the counts of a trainer's runs, each as `Trained.stored_count` gave it."""
    if any(not count["training_frames"] for count in counts):
        yield f"{name} took no frames from an environment. Any other training is not counted."
    if not all(count.get("is_count_complete", True) for count in counts):
        yield (
            f"{name}'s count of frames may be incomplete: child processes or a fork server were "
            "running before it began, and any frames of theirs are not counted. Start processes "
            "only inside the trainer."
        )
