"""What a learned policy knows of its own training. Reading it needs no torch."""

import dataclasses
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from relay_agents.runs.catalogue import folder_of
from relay_env import Network

if TYPE_CHECKING:
    from relay_agents.runs.manifest import Manifest
    from relay_baselines.holdout import Learned


@dataclasses.dataclass(frozen=True)
class Origin:
    """What is known of how a policy was trained. None stands for what is not known.

    Attributes:
        network: The network of training.
        learned: The rows of a trace that the policy learned from.
        track: "analytic", "model-informed" or "model-free".
        folder: The folder of the policy's run.
        channel_fingerprint: What identifies the custom channel of training, if there was one.
        caveats: Sentences to report with the policy's results on any network.
        stopped_at: The frames at which training ended, if validation had stopped improving.
        frames: How many frames the policy was trained on.
        multipliers: On a model with limits, the Lagrange multipliers that it learned, by name.
    """

    network: Network | None = None
    learned: "Learned | None" = None
    track: str | None = None
    folder: Path | None = None
    channel_fingerprint: dict[str, Any] | None = None
    caveats: tuple[str, ...] = ()
    stopped_at: int | None = None
    frames: int | None = None
    multipliers: dict[str, float] | None = None

    @classmethod
    def of_run(
        cls, run: str | os.PathLike, manifest: "Manifest", network: Network, frames: int
    ) -> Self:
        """The origin of a `run`, from its `manifest`, its `network` and the `frames` done."""
        from relay_baselines.holdout import Learned  # here, so that --help need not load SciPy

        planned = manifest.stopped_at or manifest.recipe["frames"]
        stopped = f"{run} stopped after {frames:,} of {planned:,} frames."
        caveats, picked = [stopped] * (frames < planned), manifest.picked
        if picked and not picked.keeps_limits:
            means = ", ".join(f"{name} = {mean:.4g}" for name, mean in picked.means.items())
            caveats.append(
                f"No checkpoint of {run} kept the limits in validation. This is the nearest, with "
                f"means of {means}. Train it for longer, or check that the limits can be kept."
            )
        elif picked and frames and not picked.frames:
            caveats.append(
                f"{run} is the untrained agent, since no later checkpoint did better within the "
                "limits. Train it for longer."
            )
        return cls(
            network,
            Learned.on(network.scenario, manifest.held_out_span),
            manifest.settings().track,
            folder_of(run),
            manifest.channel_fingerprint,
            tuple(caveats),
            manifest.stopped_at,
            frames,
            picked.multipliers if picked else None,
        )
