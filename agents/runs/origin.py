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
    """None stands for what is not known."""

    network: Network | None = None
    learned: "Learned | None" = None  # the rows of a trace
    track: str | None = None
    folder: Path | None = None  # of its run
    channel_fingerprint: dict[str, Any] | None = None
    caveats: tuple[str, ...] = ()  # those that hold wherever it plays
    stopped_at: int | None = None  # as in its manifest
    frames: int | None = None  # that it was trained on

    @classmethod
    def of_run(
        cls, run: str | os.PathLike, manifest: "Manifest", network: Network, frames: int
    ) -> Self:
        from relay_baselines.holdout import Learned  # here, so that --help need not load SciPy

        planned = manifest.stopped_at or manifest.recipe["frames"]
        stopped = f"{run} stopped after {frames:,} of {planned:,} frames."
        return cls(
            network,
            Learned.on(network.scenario, manifest.held_out_span),
            manifest.settings().track,
            folder_of(run),
            manifest.channel_fingerprint,
            (stopped,) if frames < planned else (),
            manifest.stopped_at,
            frames,
        )
