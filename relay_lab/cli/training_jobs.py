"""Work out which runs `relay-env train` starts or resumes, before any of them begins."""

import dataclasses
from pathlib import Path
from typing import Any

from relay_agents import training
from relay_agents.manifest import MANIFEST, channel_not_named, read_manifest
from relay_agents.recipes import ALGORITHMS, Recipe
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
    resume: bool
    overwrite: bool


@dataclasses.dataclass(frozen=True)
class Job:
    network: Network
    algo: str
    recipe: Recipe
    seed: int
    folder: Path
    resumes: bool
    command: str

    def run(self, progress: training.Progress) -> None:
        if self.resumes:
            channel = self.network.scenario.channel
            training.resume(
                self.folder, frames=self.recipe.frames, channel=channel, progress=progress
            )
        else:
            training.train(
                self.network,
                self.algo,
                out=self.folder,
                seed=self.seed,
                recipe=self.recipe,
                overwrite=True,  # checked while planning
                progress=progress,
                command=self.command,
            )


def plan_jobs(request: Request, command: str) -> list[Job]:
    out = request.out
    earlier = sorted(out.glob(f"seed-*/{MANIFEST}"), key=lambda path: (len(str(path)), path))
    if request.resume:
        first = _resumed(request, earlier[0].parent if earlier else out, command)
        count = request.seeds or (_planned_seeds(earlier[0].parent, len(earlier)) if earlier else 1)
        several = bool(earlier)
        if count > 1 and not several:
            raise InputError(f"{out} holds one run. Train several seeds into a new folder.")
    else:
        network, count = request.flags.network(), request.seeds or 1
        algo = checks.one_of("algo", request.algo or "ppo", ALGORITHMS)
        recipe = training.recipe_for(network, algo, request.recipe, **request.settings)
        first, several = (
            Job(network, algo, recipe, request.seed or 0, out, False, command),
            count > 1,
        )
        if not (several and earlier):
            training.check_free(out, request.overwrite and not several)
    if not several:
        return [first]
    jobs = []
    for seed in range(first.seed, first.seed + count):
        folder = out / f"seed-{seed}"
        resumes = request.resume and (folder / MANIFEST).exists()
        if not resumes:
            training.check_free(folder, request.overwrite)
        jobs.append(dataclasses.replace(first, seed=seed, folder=folder, resumes=resumes))
    return jobs


def _resumed(request: Request, folder: Path, command: str) -> Job:
    """The job that made `folder`. Flags may repeat its settings, and change only `frames`."""
    manifest, network = read_manifest(folder)
    if network.scenario.channel and not (
        request.flags.scenario or "channel" in request.flags.fields
    ):
        raise channel_not_named(folder, network)
    if manifest.held_out_span:
        network = network.replace(
            trace_span=(network.scenario.trace_span[0], manifest.held_out_span[1])
        )
    algo = checks.one_of("algo", request.algo or manifest.algo, ALGORITHMS)
    asked = request.flags.network(network)
    then = {"algo": manifest.algo, "seed": manifest.seed, "protocol": manifest.protocol}
    now = {"algo": algo, "seed": manifest.seed if request.seed is None else request.seed}
    _check_same(folder, then, now | {"protocol": asked.protocol.name})
    _check_same(folder, network.scenario.to_dict(), asked.scenario.to_dict())
    stored = manifest.settings()
    recipe = training.recipe_for(asked, algo, request.recipe or stored, **request.settings)
    _check_same(folder, stored.model_dump(exclude={"frames"}), recipe.model_dump())
    return Job(asked, algo, recipe, manifest.seed, folder, True, manifest.command or command)


def _check_same(folder: Path, then: dict[str, Any], now: dict[str, Any]) -> None:
    for name, value in then.items():
        if now[name] != value:
            remedy = f"{folder} was trained with {value}. Drop the change, or start a new run."
            raise checks.refuse(name, now[name], remedy)


def _planned_seeds(folder: Path, started: int) -> int:
    """Seeds that had not begun have no folder yet, but the recorded command counts them."""
    words = (read_manifest(folder)[0].command or "").replace("--seeds=", "--seeds ").split()
    return max(int(words[words.index("--seeds") + 1]), started) if "--seeds" in words else started
