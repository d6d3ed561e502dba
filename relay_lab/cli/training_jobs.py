"""Work out which runs `relay-env train` starts or resumes, before any of them learns."""

import dataclasses
from pathlib import Path
from typing import Any

from relay_agents import training
from relay_agents.manifest import MANIFEST, channel_not_named, read_manifest
from relay_agents.recipes import ALGORITHMS
from relay_env import InputError, Network, checks
from relay_lab.cli.options import NetworkFlags


@dataclasses.dataclass(frozen=True)
class Request:
    """None stands for a flag that was not given."""

    flags: NetworkFlags
    algo: str | None
    recipe: str | None
    settings: dict[str, Any]
    seed: int | None
    seeds: int | None
    out: Path


@dataclasses.dataclass(frozen=True)
class Job:
    """A run folder that has its manifest."""

    network: Network
    algo: str
    seed: int
    frames: int
    folder: Path


def new_jobs(request: Request, overwrite: bool, command: str) -> list[Job]:
    network, out = request.flags.network(), request.out
    algo = checks.one_of("algo", request.algo or "ppo", ALGORITHMS)
    recipe = training.recipe_for(network, algo, request.recipe, **request.settings)
    seeds = range(request.seed or 0, (request.seed or 0) + (request.seeds or 1))
    folders = {seed: out / f"seed-{seed}" if len(seeds) > 1 else out for seed in seeds}
    if len(seeds) > 1 and not _seed_folders(out):
        if (out / MANIFEST).exists():
            raise InputError(f"{out} holds a single run. Give several seeds another --out.")
        training.check_free(out, overwrite)
    for folder in folders.values():
        training.check_free(folder, overwrite)
    for seed, folder in folders.items():
        training.create_run(network, algo, folder, seed, recipe, overwrite, command)
    return [Job(network, algo, seed, recipe.frames, folder) for seed, folder in folders.items()]


def resumed_jobs(request: Request) -> list[Job]:
    """Flags may repeat the runs' settings, and change only their frames."""
    jobs = [_resumed(request, folder) for folder in _seed_folders(request.out) or [request.out]]
    jobs.sort(key=lambda job: job.seed)
    given = {"seed": request.seed, "seeds": request.seeds}
    then = {"seed": jobs[0].seed, "seeds": len(jobs)}
    _check_same(request.out, then, then | {k: v for k, v in given.items() if v is not None})
    for job in jobs[1:]:  # their mean is reported, so they must differ in the seed alone
        _check_same(jobs[0].folder, _identity(jobs[0]), _identity(job))
    return jobs


def _seed_folders(out: Path) -> list[Path]:
    return [manifest.parent for manifest in out.glob(f"seed-*/{MANIFEST}")]


def _resumed(request: Request, folder: Path) -> Job:
    manifest, network = read_manifest(folder)
    flags = request.flags
    if network.scenario.channel and not (flags.scenario or "channel" in flags.fields):
        raise channel_not_named(folder, network)
    if manifest.held_out_span:
        whole = network.scenario.trace_span[0], manifest.held_out_span[1]
        network = network.replace(trace_span=whole)
    stored = manifest.settings()
    algo = checks.one_of("algo", request.algo or manifest.algo, ALGORITHMS)
    then = Job(network, manifest.algo, manifest.seed, stored.frames, folder)
    now = dataclasses.replace(then, network=flags.network(network), algo=algo)
    _check_same(folder, _identity(then), _identity(now))
    recipe = training.recipe_for(network, algo, request.recipe or stored, **request.settings)
    _check_same(folder, stored.model_dump(exclude={"frames"}), recipe.model_dump())
    return dataclasses.replace(
        now, frames=recipe.frames if "frames" in request.settings else stored.frames
    )


def _identity(job: Job) -> dict[str, Any]:
    return {
        "algo": job.algo,
        "protocol": job.network.protocol.name,
        **job.network.scenario.to_dict(),
    }


def _check_same(folder: Path, then: dict[str, Any], now: dict[str, Any]) -> None:
    for name, value in then.items():
        if now[name] != value:
            remedy = f"{folder} was trained with {value}. Drop the change, or start a new run."
            raise checks.refuse(name, now[name], remedy)
