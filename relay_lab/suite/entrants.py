"""Who is benchmarked: baselines, our algorithms and a user's trainer."""

import dataclasses
import os
from collections.abc import Mapping
from typing import Any

import relay_baselines
from relay_agents.recipes import ALGORITHMS, Recipe, recipe_on, variant_of
from relay_baselines.policies import why_unplayable
from relay_env import InputError, checks
from relay_lab.suite.tasks import TRACKS, Task
from relay_lab.suite.trainers import Trainer
from relay_lab.suite.trials import Trial


@dataclasses.dataclass(frozen=True)
class Entrant:
    name: str  # in the tables
    policy: str  # a baseline, an algorithm or a trainer's name
    track: str
    recipe: Any = None  # an algorithm's, as it was given
    trainer: Trainer | None = None

    @property
    def learns(self) -> bool:
        return self.recipe is not None or self.trainer is not None

    def can_play(self, task: Task) -> bool:
        return self.learns or not why_unplayable(self.policy, task.network)

    def recipe_for(self, task: Task) -> Recipe | None:
        if self.recipe is None:
            return None
        kind = variant_of(task.network)
        return recipe_on(kind, self.policy, self.recipe)

    def trial(self, task: Task, seed: int) -> Trial:
        settings = None
        if recipe := self.recipe_for(task):
            spent = {"frames": min(recipe.frames, task.frames), "patience": 0}
            settings = recipe.model_dump(mode="json") | spent
        return Trial(
            task.network.protocol.name,
            task.network.scenario,
            self.policy,
            settings,
            seed,
            task.eval_frames,
            holds_out=False,
            channel_seed=task.first_channel_seed + seed,
            budget=task.frames,
            trainer=self.trainer,
        )


def entrants_of(
    algo: Any, recipe: Any, policies: Any, trainer: Any, track: str | None, name: str | None
) -> list[Entrant]:
    """From the arguments of `bench`."""
    if recipe is not None and not algo:
        raise InputError("--recipe applies to --algo, and none was given.")
    if track is not None and trainer is None:
        raise InputError("--track is for a --trainer. The others' tracks are known.")
    entrants = [_algorithm(each, recipe) for each in listed(algo)]
    if trainer is not None:
        own = Trainer.of(trainer)
        declared = checks.one_of("track", track or TRACKS[0], TRACKS)
        entrants.insert(0, Entrant(own.name, own.name, declared, trainer=own))
    if name is not None:
        if not (str(name).strip() and (trainer is not None or len(entrants) == 1)):
            raise checks.refuse("name", name, "give some text, for a --trainer or a single --algo.")
        entrants[0] = dataclasses.replace(entrants[0], name=str(name))
    for each in listed(policies):
        baseline = checks.one_of("baseline", each, relay_baselines.NAMES)
        entrants.append(Entrant(baseline, baseline, "analytic"))
    if not entrants:
        raise InputError("Say what to run: --algo, --policies or --trainer.")
    names = [entrant.name for entrant in entrants]
    if repeated := [each for each in names if names.count(each) > 1]:
        raise InputError(f"{repeated[0]} is named twice. Keep one.")
    return entrants


def _algorithm(text: Any, shared_recipe: Any) -> Entrant:
    """`ppo`, or with a recipe of its own, `ppo:model-free`."""
    algo, _, own_recipe = str(text).partition(":")
    algo = checks.one_of("algo", algo, ALGORITHMS)
    recipe = own_recipe.strip() or shared_recipe or "tuned"
    label = os.fspath(recipe) if isinstance(recipe, str | os.PathLike) else "own recipe"
    name = algo if label == "tuned" else f"{algo} ({label})"
    return Entrant(name, algo, recipe_on(None, algo, recipe).track, recipe)


def listed(names: Any) -> list[Any]:
    if isinstance(names, Mapping):
        raise checks.refuse("policies or algo", names, "give a name, or a list of names.")
    return [] if names is None else list(names) if checks.is_list(names) else [names]
