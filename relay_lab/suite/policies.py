"""The policies that a benchmark scores: baselines, our algorithms and a user's trainer."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any

import relay_baselines
from relay_agents.recipes import ALGORITHMS, Recipe, RecipeLike, recipe_on, variant_of
from relay_baselines.kinds import why_unplayable
from relay_env import InputError, checks
from relay_lab.studies.own_code import OwnCode, TrainFunction
from relay_lab.suite.tasks import TRACKS, Task
from relay_lab.suite.trials import Trial

Names = str | Sequence[str] | None


@dataclasses.dataclass(frozen=True)
class SuitePolicy:
    """A policy to be trained or tuned on each task, and then scored.

    Attributes:
        name: The policy's name in the tables.
        method: The name of the baseline, the algorithm or the trainer's function.
        track: How much the policy is told about the network: one of `TRACKS`.
        recipe: An algorithm's recipe, as the caller gave it.
        trainer: The user's trainer, if this is one.
    """

    name: str
    method: str
    track: str
    recipe: RecipeLike | None = None
    trainer: OwnCode | None = None

    @property
    def learns(self) -> bool:
        return self.recipe is not None or self.trainer is not None

    def can_play(self, task: Task) -> bool:
        return self.learns or not why_unplayable(self.method, task.network)

    def recipe_for(self, task: Task) -> Recipe | None:
        """An algorithm's recipe on this task, before it is cut to the budget."""
        if self.recipe is None:
            return None
        return recipe_on(variant_of(task.network, task.frames), self.method, self.recipe)

    def trial(self, task: Task, seed: int) -> Trial:
        """The cell for one run. An algorithm never stops early, and never exceeds the budget."""
        settings = None
        if recipe := self.recipe_for(task):
            spent = {"frames": min(recipe.frames, task.frames), "patience": 0}
            settings = recipe.model_dump(mode="json") | spent
        return Trial(
            protocol=task.network.protocol.name,
            scenario=task.network.scenario,
            policy=self.method,
            recipe=settings,
            seed=seed,
            eval_frames=task.eval_frames,
            holds_out=False,
            channel_seed=task.first_channel_seed + seed,
            budget=task.frames,
            trainer=self.trainer,
        )


def policies_from(
    algo: Names,
    recipe: RecipeLike | None,
    baselines: Names,
    trainer: str | TrainFunction | None,
    track: str | None,
    name: str | None,
) -> list[SuitePolicy]:
    """Check the arguments of `bench`, and list the policies that they ask for."""
    if recipe is not None and not algo:
        raise InputError("--recipe applies to --algo, and none was given.")
    if track is not None and trainer is None:
        raise InputError("--track is for a --trainer. The others' tracks are known.")
    policies = [_algorithm(each, recipe) for each in listed(algo)]
    if trainer is not None:
        own = OwnCode.of(trainer)
        declared = checks.one_of("track", track or TRACKS[0], TRACKS)
        policies.insert(0, SuitePolicy(own.name, own.name, declared, trainer=own))
    if name is not None:
        if not (str(name).strip() and (trainer is not None or len(policies) == 1)):
            raise checks.refuse("name", name, "give some text, for a --trainer or a single --algo.")
        policies[0] = dataclasses.replace(policies[0], name=str(name))
    for each in listed(baselines):
        baseline = checks.one_of("baseline", each, relay_baselines.NAMES)
        policies.append(SuitePolicy(baseline, baseline, "analytic"))
    if not policies:
        raise InputError("Say what to run: --algo, --policies or --trainer.")
    names = [policy.name for policy in policies]
    if repeated := [each for each in names if names.count(each) > 1]:
        raise InputError(f"{repeated[0]} is named twice. Keep one.")
    return policies


def _algorithm(text: str, shared_recipe: RecipeLike | None) -> SuitePolicy:
    """Parse an algorithm's name, which may be followed by a recipe, as in `ppo:model-free`."""
    algo, _, own_recipe = str(text).partition(":")
    algo = checks.one_of("algo", algo, ALGORITHMS)
    recipe = own_recipe.strip() or shared_recipe or "tuned"
    label = os.fspath(recipe) if isinstance(recipe, str | os.PathLike) else "own recipe"
    name = algo if label == "tuned" else f"{algo} ({label})"
    return SuitePolicy(name, algo, recipe_on(None, algo, recipe).track, recipe)


def listed(names: Any) -> list[str]:
    """A list of names, from one name, several or None."""
    if isinstance(names, Mapping):
        raise checks.refuse("policies or algo", names, "give a name, or a list of names.")
    return [] if names is None else list(names) if checks.is_list(names) else [names]
