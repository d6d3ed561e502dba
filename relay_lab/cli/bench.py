"""relay-env bench"""

from pathlib import Path
from typing import Annotated

import typer

import relay_lab
from relay_lab.cli.options import Json, Scheduler, Workers, listed
from relay_lab.cli.output import print_result, resumable, say


def bench(
    trainer: Annotated[
        str | None,
        typer.Option(help="module:train, where train(make_envs, frames, seed) returns a policy."),
    ] = None,
    algo: Annotated[
        str | None,
        typer.Option(help="Comma-separated algorithms, each with any recipe: dqn,ppo:model-free."),
    ] = None,
    policies: Annotated[str | None, typer.Option(help="Comma-separated baselines.")] = None,
    recipe: Annotated[
        str | None, typer.Option(help="The recipe of each algorithm that names none.")
    ] = None,
    track: Annotated[
        str | None,
        typer.Option(help="The trainer's: model-free (the default), model-informed or analytic."),
    ] = None,
    name: Annotated[str | None, typer.Option(help="The trainer's name in the tables.")] = None,
    seeds: Annotated[
        int | None, typer.Option(help="Runs on each task. By default 3, and 1 with --quick.")
    ] = None,
    tier: Annotated[
        str | None,
        typer.Option(help="known, memory or traffic; or in suite 2, few-frames, unseen or large."),
    ] = None,
    suite: Annotated[
        int, typer.Option(help="1 tests whether a learner works. 2 has room to win.")
    ] = 1,
    quick: Annotated[
        bool, typer.Option("--quick", help="One task of each tier, on a small budget.")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(
            help="The folder. By default results/bench or results/quick, plus -2 in suite 2."
        ),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Score a learner or baselines on the benchmark suite. A rerun does only what is missing."""
    out = out or Path("results", ("quick" if quick else "bench") + f"-{suite}" * (suite != 1))
    with resumable("Runs") as progress:
        benchmark = relay_lab.bench(
            algo=listed(algo),
            policies=listed(policies),
            trainer=trainer,
            recipe=recipe,
            track=track,
            name=name,
            seeds=seeds,
            tier=listed(tier),
            quick=quick,
            suite=suite,
            out=out,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    print_result(benchmark, as_json)
    if as_json:  # Otherwise the notes under the tables have listed the failures.
        for failure in benchmark.failures:
            say(f"Failed: {failure}")
    counts = f"{benchmark.computed} computed, {benchmark.reused} reused"
    say(f"Runs: {counts}, {len(benchmark.failures)} failed. Tables and report: {out}")
    if benchmark.failures:
        raise typer.Exit(1)
