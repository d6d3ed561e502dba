"""Training settings: the built-in recipes, and users' changes to them."""

import math
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import Field

from relay_agents.validation import Count, Number, validated
from relay_env import InputError, Network, Scenario, checks
from relay_env.frame import capacity
from relay_env.inputs.files import read_toml
from relay_env.protocols import PROTOCOLS

__all__ = ["ALGORITHMS", "Recipe", "as_first_released", "kind_of", "recipe_on"]


Policy = Literal["structured", "mlp", "shared"]
Share = Annotated[Number, Field(ge=0, le=1)]
Size = Annotated[Count, Field(ge=1, le=2**24)]


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


class Recipe(pydantic.BaseModel, frozen=True, extra="forbid"):
    frames: Annotated[Count, Field(ge=1, le=10**12)]
    n_envs: Annotated[Count, Field(ge=1, le=2**16)]
    learning_rate: Annotated[Number, Field(gt=0, le=1)]
    anneal: bool = True
    episode_frames: Size = 128
    random_starts: bool = True
    shaping: bool = True
    observed_shaping: bool = False
    degree: Annotated[Count, Field(ge=1, le=12)] = 5
    channel_input: bool | None = None  # None: on, unless frames are independent
    hidden: tuple[Annotated[Count, Field(ge=1, le=4096)], ...] = Field((64, 64), max_length=8)
    checkpoints: Annotated[Count, Field(ge=1, le=10_000)] = 16
    patience: Annotated[Number, Field(ge=0, le=1000)] = 0  # with 0, `frames` is spent in full

    @pydantic.model_validator(mode="after")
    def _patience_looks_back(self) -> Self:
        if 0 < self.patience <= 1:
            raise checks.refuse("patience", self.patience, "give more than 1, or 0 never to stop.")
        return self

    @pydantic.model_validator(mode="after")
    def _shaped_once(self) -> Self:
        if self.shaping and self.observed_shaping:
            raise InputError("shaping and observed_shaping both credit stored bits. Turn one off.")
        return self

    @property
    def copies(self) -> int:
        return 1

    @property
    def track(self) -> str:
        """Shaping, random starts and the structured networks all use the rate formulas."""
        structured = getattr(self, "policy", "structured") == "structured"
        informed = structured or self.shaping or self.random_starts
        return "model-informed" if informed else "model-free"


class AfterstateRecipe(Recipe, frozen=True):
    n_envs: Annotated[Count, Field(ge=2, le=2**16)]  # their mean error estimates the rate
    exploration: Share
    shared_draws: Annotated[Count, Field(ge=1, le=64)] = 1
    discount: Share = 1.0

    @property
    def copies(self) -> int:
        """How many environments play the same draws: `shared_draws`, if it divides them."""
        return math.gcd(self.shared_draws, self.n_envs)


class Sb3Recipe(Recipe, frozen=True):
    policy: Annotated[Policy, pydantic.BeforeValidator(_lower)] = "structured"
    batch_size: Annotated[Count, Field(ge=2, le=2**20)]
    gamma: Share


class PpoRecipe(Sb3Recipe, frozen=True):
    n_steps: Size
    n_epochs: Size
    gae_lambda: Share
    clip_range: Share = 0.2
    ent_coef: Annotated[Number, Field(ge=0)] = 0.0
    vf_coef: Annotated[Number, Field(ge=0)]

    @pydantic.model_validator(mode="after")
    def _rollout_fits(self) -> Self:
        if not 2 <= self.n_steps * self.n_envs <= 2**24:
            raise InputError(f"n_steps × n_envs must be from 2 to {2**24:,}.")
        return self


class DqnRecipe(Sb3Recipe, frozen=True):
    buffer_size: Size
    exploration: Share
    train_freq: Size = 1
    gradient_steps: Size = 1
    target_update_interval: Size


ALGORITHMS: dict[str, type[Recipe]] = {
    "ppo": PpoRecipe,
    "maskable-ppo": PpoRecipe,
    "dqn": DqnRecipe,
    "afterstate": AfterstateRecipe,
}
_LATER = {"shared_draws": 1, "discount": 1.0, "patience": 0, "observed_shaping": False}
# Of network. A built-in recipe may have a table of changes for each.
_KINDS = ("short-buffers", "memory", "traffic")
_SHORT_BUFFER = 4  # frames, at the mean SNR of the slower hop


def load_recipe(algo: str, recipe: Any = None, /, **overrides: Any) -> Recipe:
    """The settings for `algo`, from a built-in recipe's name, a TOML file or a mapping.

    A file or a mapping lists changes to `tuned`, or to the recipe that its `recipe` key names.
    Keywords change it further.
    """
    return recipe_on(None, algo, recipe, **overrides)


def recipe_on(kind: str | None, algo: str, recipe: Any, /, **overrides: Any) -> Recipe:
    """`load_recipe`, with the changes that a built-in recipe has for this `kind_of` network."""
    algo = checks.one_of("algo", algo, ALGORITHMS)
    model = ALGORITHMS[algo]
    every_recipe = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    built_in = every_recipe[algo.removeprefix("maskable-")]
    if isinstance(recipe, Recipe):
        recipe = recipe.model_dump()
    if isinstance(recipe, os.PathLike) or (isinstance(recipe, str) and Path(recipe).suffix):
        table = read_toml(Path(recipe).expanduser(), "recipe")
        with checks.blaming(recipe):
            recipe = recipe_on(kind, algo, table).model_dump()
    if not isinstance(recipe, Mapping):
        recipe = {"recipe": recipe or "tuned"}
    changes = checks.known_keys(f"{algo} setting", recipe, [*model.model_fields, "recipe"])
    base = checks.one_of(f"{algo} recipe", changes.pop("recipe", "tuned"), built_in)
    for given in (
        changes.copy(),
        checks.known_keys(f"{algo} setting", overrides, model.model_fields),
    ):
        changes |= {"patience": 0} | given if "frames" in given else given  # a budget is spent
    if "hidden" in changes and not checks.is_list(changes["hidden"]):
        changes["hidden"] = [changes["hidden"]]
    values = built_in["tuned"] | built_in[base] | built_in[base].get(kind, {})
    return validated(model, {key: values[key] for key in values if key not in _KINDS} | changes)


def kind_of(protocol: str, scenario: Scenario) -> str | None:
    if PROTOCOLS[protocol].has_traffic:
        return "traffic"
    if not scenario.independent_frames:
        return "memory"
    radios, gains = Network("odba", scenario).protocol, scenario.mean_gains  # any users
    snr = min((radios.ue_snr * gains[: scenario.users]).max(), radios.relay_snr * gains[-1])
    longest = max(scenario.ul_buffer, scenario.dl_buffer)
    return "short-buffers" if longest <= _SHORT_BUFFER * capacity(snr) else None


def as_first_released(recipe: dict[str, Any]) -> dict[str, Any]:
    """Without the later settings that are at their defaults, so that stored keys stay."""
    return {key: value for key, value in recipe.items() if _LATER.get(key, ...) != value}
