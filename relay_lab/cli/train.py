"""relay-env train"""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from relay_env import InputError
from relay_lab.cli.options import FRAMES_HELP, Json, NetworkFlags, setting, with_network_flags
from relay_lab.cli.output import print_result, progress_bar, say


@with_network_flags
def train(
    flags: NetworkFlags,
    context: typer.Context,
    algo: Annotated[
        str | None, typer.Option(help="ppo (the default), maskable-ppo, dqn or afterstate.")
    ] = None,
    frames: Annotated[
        int | None,
        typer.Option(help="Training frames, spent in full, in place of the recipe's."),
    ] = None,
    seed: Annotated[int | None, typer.Option(help="Training seed. The default is 0.")] = None,
    seeds: Annotated[
        int | None, typer.Option(help="Train this many seeds, and give their spread.")
    ] = None,
    recipe: Annotated[
        str | None,
        typer.Option(help="tuned, model-free, shared, few-frames, mlp, untuned or a TOML file."),
    ] = None,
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
    from relay_agents.runs import REPORT
    from relay_agents.runs.seed_runs import run_folders
    from relay_lab.training import new_run_folder, train_and_compare

    if resume and (overwrite or out is None):
        raise InputError("--resume needs --out with the run's folder, and no --overwrite.")
    settings: dict[str, Any] = dict(map(setting, changes or []))
    if frames is not None:
        settings["frames"] = frames
    out = out or new_run_folder(algo)
    try:
        comparison = train_and_compare(
            flags.network(run_folders(out) if resume else []),
            algo,
            out=out,
            seed=seed,
            seeds=seeds,
            recipe=recipe,
            settings=settings,
            resume=resume,
            overwrite=overwrite,
            eval_frames=eval_frames,
            command=shlex.join(["relay-env", *context.obj]),
            display=progress_bar,
        )
    except KeyboardInterrupt:
        say(f"Stopped. To go on: relay-env train --resume --out {shlex.quote(str(out))}")
        raise typer.Exit(130) from None
    print_result(comparison, as_json)
    say(f"Report: {out / REPORT}\nRun: {out}")
