"""relay-env train"""

import dataclasses
import itertools
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from relay_env import InputError, checks
from relay_env.seeds import MAX_SEED
from relay_lab.cli.compare import FRAMES_HELP, publish
from relay_lab.cli.options import Json, NetworkFlags, setting, with_network_flags
from relay_lab.cli.output import progress_bar, say, working
from relay_lab.extras import require

_MOST_SEEDS = 1000


@with_network_flags
def train(
    flags: NetworkFlags,
    context: typer.Context,
    algo: Annotated[
        str | None, typer.Option(help="ppo (the default), maskable-ppo, dqn or afterstate.")
    ] = None,
    frames: Annotated[
        int | None, typer.Option(help="Training frames, in place of the recipe's.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="Training seed. The default is 0.")] = None,
    seeds: Annotated[
        int | None, typer.Option(help="Train this many seeds, and give their spread.")
    ] = None,
    recipe: Annotated[str | None, typer.Option(help="tuned, mlp, untuned or a TOML file.")] = None,
    changes: Annotated[
        list[str] | None, typer.Option("--set", help="Change one recipe setting: key=value.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="The run folder. By default, a new one in runs/.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with the run in --out.")] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the run in --out.")
    ] = False,
    eval_frames: Annotated[int | None, typer.Option(help=FRAMES_HELP)] = None,
    as_json: Json = False,
) -> None:
    """Train an agent, then compare it with the baselines on channels that it has not seen."""
    require("train", "Training")
    from relay_agents import training
    from relay_lab.cli.lineup import lineup
    from relay_lab.cli.training_jobs import Request, new_jobs, resumed_jobs
    from relay_lab.comparison import compare
    from relay_lab.entrants import default_baselines
    from relay_lab.seed_spread import with_seed_spread

    if resume and (overwrite or out is None):
        raise InputError("--resume needs --out with the run's folder, and no --overwrite.")
    for name, value, low, high in (
        ("seed", seed, 0, MAX_SEED - _MOST_SEEDS),
        ("seeds", seeds, 1, _MOST_SEEDS),
        ("eval-frames", eval_frames, 1, 10**12),
    ):
        if value is not None:
            checks.whole_number(name, value, low, high)
    settings: dict[str, Any] = dict(map(setting, changes or []))
    settings |= {} if frames is None else {"frames": frames}
    out = out or _new_folder(algo or "ppo")
    request = Request(flags, algo, recipe, settings, seed, seeds, out)
    command = shlex.join(["relay-env", *context.obj])
    jobs = resumed_jobs(request) if resume else new_jobs(request, overwrite, command)
    channel = jobs[0].network.scenario.channel
    try:
        for job in jobs:
            with progress_bar(f"Training {job.algo}, seed {job.seed}") as progress:
                training.resume(job.folder, frames=job.frames, channel=channel, progress=progress)
    except KeyboardInterrupt:
        say(f"Stopped. To go on: relay-env train --resume --out {shlex.quote(str(out))}")
        raise typer.Exit(130) from None

    with working("Comparing") as status:
        folders = [job.folder for job in jobs]
        as_trained = NetworkFlags(None, None, {"channel": channel} if channel else {})
        network, entrants = lineup(
            as_trained, [*folders, *default_baselines(jobs[0].network)], None, False
        )
        names = [f"{job.algo} (seed {job.seed})" for job in jobs] if len(jobs) > 1 else []
        entrants[: len(names)] = [
            dataclasses.replace(entrant, name=name)
            for entrant, name in zip(entrants, names, strict=False)
        ]
        comparison = compare(network, entrants, frames=eval_frames, progress=status)
    publish(
        with_seed_spread(comparison, jobs[0].algo, names) if names else comparison, out, as_json
    )
    say(f"Run: {out}")


def _new_folder(algo: str) -> Path:
    from relay_agents.recipes import ALGORITHMS

    algo = checks.one_of("algo", algo, ALGORITHMS)
    return next(
        path for n in itertools.count(1) if not (path := Path("runs", f"{algo}-{n}")).exists()
    )
