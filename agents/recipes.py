"""Training settings: the built-in recipes, and users' changes to them."""

import math
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import Field

from relay_agents.limits import limits_of
from relay_agents.validation import Count, Number, validated
from relay_env import InputError, Network, Scenario, checks
from relay_env.frame import TwoWay, capacity
from relay_env.inputs.files import read_toml

__all__ = [
    "ALGORITHMS",
    "Recipe",
    "RecipeLike",
    "Variant",
    "recipe_for",
    "recipe_on",
    "variant_in_study",
    "variant_of",
]


Policy = Literal["structured", "mlp", "shared"]
Share = Annotated[Number, Field(ge=0, le=1)]
Size = Annotated[Count, Field(ge=1, le=2**24)]


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


class Recipe(pydantic.BaseModel, frozen=True, extra="forbid"):
    """The settings that all algorithms have. The manual's page on training lists the others.

    Attributes:
        frames: The most frames to train on, summed over all environments.
        n_envs: How many environments are stepped together.
        learning_rate: Adam's learning rate at the start.
        anneal: Whether the learning rate falls linearly to 0.
        episode_frames: The length of a training episode, in frames for each turn.
        random_starts: Whether episodes start from random levels, not from empty buffers.
        shaping: Whether rewards are shaped with the rate formulas.
        observed_shaping: Whether rewards are shaped from `info` alone, as `ShapeReward` does.
        degree: The degree of the polynomial that values the levels of a backlogged network.
        channel_input: Whether the learned value sees the links too. None turns this on where
            they tell of later frames: with memory in the channel, or hidden shadowing.
        hidden: The widths of the hidden layers.
        checkpoints: Progress is saved at least this many times in `frames`.
        patience: Training winds down once validation has not improved since 1 / patience of the
            frames so far. With 0, all `frames` are played.
    """

    frames: Annotated[Count, Field(ge=1, le=10**12)]
    n_envs: Annotated[Count, Field(ge=1, le=2**16)]
    learning_rate: Annotated[Number, Field(gt=0, le=1)]
    anneal: bool = True
    episode_frames: Size = 128
    random_starts: bool = True
    shaping: bool = True
    observed_shaping: bool = False
    degree: Annotated[Count, Field(ge=1, le=12)] = 5
    channel_input: bool | None = None
    hidden: tuple[Annotated[Count, Field(ge=1, le=4096)], ...] = Field((64, 64), max_length=8)
    checkpoints: Annotated[Count, Field(ge=1, le=10_000)] = 16
    patience: Annotated[Number, Field(ge=0, le=1000)] = 0

    @pydantic.model_validator(mode="after")
    def _check_settings(self) -> Self:
        if 0 < self.patience <= 1:
            raise checks.refuse("patience", self.patience, "give more than 1, or 0 never to stop.")
        if self.shaping and self.observed_shaping:
            raise InputError("shaping and observed_shaping both credit stored bits. Turn one off.")
        return self

    @property
    def copies(self) -> int:
        """How many environments play the same draws."""
        return 1

    @property
    def track(self) -> str:
        """Either "model-free", or "model-informed" if any setting uses the rate formulas."""
        structured = getattr(self, "policy", "structured") == "structured"
        informed = structured or self.shaping or self.random_starts
        return "model-informed" if informed else "model-free"


class AfterstateRecipe(Recipe, frozen=True):
    """The settings of `afterstate`.

    Attributes:
        exploration: The probability of a random choice in each slot.
        shared_draws: How many environments play the same draws from different levels.
        discount: The discount factor for each frame. With 1, the mean reward is maximised.
        shortlist: With traffic or a system model, how many choices of a slot are scored in full.
            They are the best by a linear estimate. With 0, all are.
    """

    n_envs: Annotated[Count, Field(ge=2, le=2**16)]  # the loss is a variance over environments
    exploration: Share
    shared_draws: Annotated[Count, Field(ge=1, le=64)] = 1
    discount: Share = 1.0
    shortlist: Annotated[Count, Field(ge=0, le=2**24)] = 0

    @property
    def copies(self) -> int:
        """The largest divisor of `shared_draws` that also divides `n_envs`."""
        return math.gcd(self.shared_draws, self.n_envs)


class Sb3Recipe(Recipe, frozen=True):
    """The settings of the Stable-Baselines3 algorithms. Those not listed are passed on to SB3.

    Attributes:
        policy: "structured" scores actions with the rate formulas, "mlp" is SB3's own network, and
            "shared" is a network whose weights are shared across users.
    """

    policy: Annotated[Policy, pydantic.BeforeValidator(_lower)] = "structured"
    batch_size: Annotated[Count, Field(ge=2, le=2**20)]
    gamma: Share


class PpoRecipe(Sb3Recipe, frozen=True):
    """The settings of `ppo` and `maskable-ppo`, with the meanings that they have in SB3."""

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
    """The settings of `dqn`. `exploration` is SB3's `exploration_final_eps`."""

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
RecipeLike = str | os.PathLike | Mapping[str, Any] | Recipe | None
# A built-in recipe may have a table of changes under each of these names.
_VARIANTS = (
    "short-buffers",
    "memory",
    "traffic",
    "many-users",
    "system-model",
    "state-model",
    "limits",
    "random-networks",
    "small-budget",
)
Variant = str | tuple[str | None, ...] | None  # several apply in turn
_SMALL_BUDGET = 2**15  # frames
_MANY_USERS = 6
_SHORT_BUFFER = 4  # the most frames that a short buffer holds, at the mean SNR of the slower hop
_MOST_VALUES_HELD = 2**30  # in a rollout, a replay buffer or a batch of scores


def load_recipe(algo: str, recipe: RecipeLike = None, /, **overrides: Any) -> Recipe:
    """Read and check an algorithm's training settings.

    Args:
        algo: "ppo", "maskable-ppo", "dqn" or "afterstate".
        recipe: A built-in recipe's name, a TOML file, a mapping or a `Recipe`. The default is
            "tuned". A file or a mapping lists changes to "tuned", or to the recipe that its
            `recipe` key names.
        **overrides: Further changes, such as `frames=100_000`.

    Returns:
        The settings, without the changes that a built-in recipe makes for particular networks.

    Raises:
        InputError: If a name is unknown, a value is out of range or the file cannot be read.
    """
    return recipe_on(None, algo, recipe, **overrides)


def recipe_on(variant: Variant, algo: str, recipe: Any, /, **overrides: Any) -> Recipe:
    """`load_recipe`, with a built-in recipe's changes for this variant (see `variant_of`)."""
    algo = checks.one_of("algo", algo, ALGORITHMS)
    model = ALGORITHMS[algo]
    every_recipe = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    built_in = every_recipe[algo.removeprefix("maskable-")]
    if isinstance(recipe, Recipe):
        recipe = recipe.model_dump()
    if isinstance(recipe, os.PathLike) or (isinstance(recipe, str) and Path(recipe).suffix):
        table = read_toml(Path(recipe).expanduser(), "recipe")
        with checks.blaming(recipe):
            recipe = recipe_on(variant, algo, table).model_dump()
    if not isinstance(recipe, Mapping):
        recipe = {"recipe": recipe or "tuned"}
    changes = checks.known_keys(f"{algo} setting", recipe, [*model.model_fields, "recipe"])
    base = checks.one_of(f"{algo} recipe", changes.pop("recipe", "tuned"), built_in)
    overrides = checks.known_keys(f"{algo} setting", overrides, model.model_fields)
    for given in (changes.copy(), overrides):
        # Whoever sets `frames` wants them all played, unless they set a patience as well.
        changes |= {"patience": 0} | given if "frames" in given else given
    if "hidden" in changes and not checks.is_list(changes["hidden"]):
        changes["hidden"] = [changes["hidden"]]
    variants = variant if isinstance(variant, tuple) else (variant,)
    for name in variants:
        base = built_in[base].get(name, {}).get("recipe", base)
    values = _with_variants(built_in, base, variants)
    return validated(model, values | changes)


def _with_variants(built_in: dict[str, Any], name: str, variants: tuple) -> dict[str, Any]:
    """A built-in recipe's settings. It starts from "tuned", or from the recipe named in `like`."""
    own = built_in[name]
    values = _with_variants(built_in, own["like"], variants) if "like" in own else built_in["tuned"]
    for table in (own, *(own.get(variant, {}) for variant in variants)):
        values = values | table
    return {key: values[key] for key in values if key not in (*_VARIANTS, "like", "recipe")}


def variant_of(network: Network, budget: float = math.inf) -> Variant:
    """Which tables of changes a built-in recipe uses on this network, with a benchmark's budget."""
    has_state = network.protocol.kind == "state-model"  # whose recipes suit random networks too
    random = "random-networks" if network.scenario.is_random and not has_state else None
    small = "small-budget" if budget <= _SMALL_BUDGET else None
    return *_variants_of_kind(network), random, small


def _variants_of_kind(network: Network) -> list[str]:
    protocol, gains = network.protocol, network.scenario.mean_gains
    if protocol.kind == "traffic":
        return ["traffic", "many-users"] if network.scenario.users >= _MANY_USERS else ["traffic"]
    if protocol.kind == "state-model":
        return ["system-model", "state-model", *["limits"] * bool(limits_of(network))]
    if protocol.kind != "backlogged":
        return ["system-model"]
    if not network.scenario.independent_frames:
        return ["memory"]
    radios = network.protocol_as(TwoWay)
    snr = min((radios.ue_snr * gains[: radios.users]).max(), radios.relay_snr * gains[-1])
    return ["short-buffers"] if max(protocol.buffer_sizes) <= _SHORT_BUFFER * capacity(snr) else []


def variant_in_study(protocol: str, scenario: Scenario) -> Variant:
    """`variant_of` for a study's cell. An invalid network fails only that cell, when it runs."""
    try:
        return variant_of(Network(protocol, scenario))
    except InputError:
        return None


def recipe_for(network: Network, algo: str, recipe: RecipeLike, /, **settings: Any) -> Recipe:
    """The recipe to train with on this network. Refuses one that cannot work there."""
    algo = checks.one_of("algo", algo, ALGORITHMS)
    chosen = recipe_on(variant_of(network), algo, recipe, **settings)
    if chosen.channel_input is None:
        scenario = network.scenario
        has_memory = not scenario.independent_frames or (
            scenario.is_random and not scenario.show_means
        )
        chosen = chosen.model_copy(update={"channel_input": has_memory})
    protocol, policy = network.protocol, getattr(chosen, "policy", None)
    has_users = protocol.kind in ("backlogged", "traffic")
    if policy == "shared" and (protocol.private_buffers or not has_users):
        remedy = f"no {protocol.title} action names a user. Use mlp."
        raise checks.refuse("policy", policy, remedy)
    # A zip must rebuild its structured policy from plain data, and a system model is code.
    if policy == "structured" and not has_users:
        remedy = "a system model has none. Use mlp, or learn with its rates by --algo afterstate."
        raise checks.refuse("policy", policy, remedy)
    if protocol.kind == "state-model":
        _check_suits_state(network, chosen)
    if _values_held(network, algo, chosen) > _MOST_VALUES_HELD:
        size = f"{network.scenario.users} users" if has_users else f"{protocol.choices} actions"
        raise InputError(
            f"{algo} with this recipe and {size} would hold over 2^30 numbers at once. Lower "
            "n_envs, n_steps, batch_size or buffer_size, or use afterstate."
        )
    return chosen


def _check_suits_state(network: Network, recipe: Recipe) -> None:
    """Refuse the settings that cannot work on a model with state."""
    if recipe.patience and limits_of(network):
        remedy = "with limits, the reward may fall while the agent learns to keep them. Give 0."
        raise checks.refuse("patience", recipe.patience, remedy)
    for name in ("shortlist", "shaping", "observed_shaping"):
        if isinstance(recipe, AfterstateRecipe) and (value := getattr(recipe, name)):
            remedy = "on a model with state, afterstate scores every choice by its own reward."
            raise checks.refuse(name, value, f"{remedy} Leave this out.")


def _values_held(network: Network, algo: str, recipe: Recipe) -> int:
    """About how many numbers the largest array of a training holds."""
    protocol, values = network.protocol, recipe.model_dump()
    batch = max(recipe.n_envs, values.get("batch_size", 0))
    stored = values.get("buffer_size") or recipe.n_envs * values.get("n_steps", 1)
    if protocol.kind == "backlogged":
        weighed = protocol.choices if algo == "dqn" else network.flows.shortlist_size
        scores = weighed * recipe.degree**2
    else:
        scores = protocol.choices * (2 * network.codec.size + sum(recipe.hidden))
    actions = 0 if algo == "afterstate" else as_trained(algo, network).actions.limit
    masks = stored * actions if algo == "maskable-ppo" else 0
    return max(batch * max(actions, scores), stored * network.codec.size, masks)


def as_trained(algo: str, network: Network) -> Network:
    """The network with actions in the form that `algo` needs: DQN takes only flat ones."""
    return network.replace(flat_actions=algo == "dqn")
