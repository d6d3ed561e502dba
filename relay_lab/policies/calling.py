"""Ask a policy for actions, in whichever way it takes observations."""

import copy
import dataclasses
import functools
import inspect
import numbers
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array

from relay_env import InputError, Network, checks
from relay_env.numerics import Ints, Singles
from relay_env.simulation.masking import masked_observation

Masks = Callable[[], Any]  # Computes the action masks. It is called only if the policy takes them.
Actor = Callable[[Any, Masks], Any]  # Maps observations to actions, and holds the policy's memory.
_OPTIONAL = ("state", "episode_start", "deterministic", "action_masks")
# Finds the keyword's name in Python's TypeError for an unexpected keyword argument.
_REJECTED = re.compile(r"argument '(\w+)'")
# The rows in a trial batch. No action has three entries, so one action cannot pass for a batch.
_TRIAL_BATCH = 3


def predicts(policy: Any) -> bool:
    """Whether this is an object with a `predict` method, and not a class of such objects."""
    return hasattr(policy, "predict") and not isinstance(policy, type)


def parameters_of(function: Callable) -> dict[str, inspect.Parameter]:
    try:
        return dict(inspect.signature(function).parameters)
    except ValueError:  # Some built-in functions have no signature.
        return {}


@dataclasses.dataclass(frozen=True)
class Caller:
    """A user's policy or a trained agent, and the way to call it.

    Attributes:
        policy: A function of one observation, or an object with `predict`.
        network: The network, with its actions in the form that the policy gives, flat or not.
        takes_batches: Whether the policy takes a batch of observations.
        preprocessing: SB3's `VecNormalize` and `VecFrameStack` steps, innermost first.
        mask_mode: "dict" if the policy's observations include the action mask.
        rejected: Keywords that the policy turned out to refuse, although it has **kwargs. The
            copies made by `spare` share this set.
        hidden_reads: The environment's attributes that were read while it played, and that tell
            more than the observation does.
    """

    policy: Any
    network: Network
    takes_batches: bool
    preprocessing: Sequence[Any] = ()
    mask_mode: str | None = None
    rejected: set[str] = dataclasses.field(default_factory=set, compare=False)
    hidden_reads: set[str] = dataclasses.field(default_factory=set, compare=False)

    def start(self, count: int) -> Actor:
        """An actor for a batch of `count` replicas, from their first frame on."""
        steps = [step.start(count) for step in self.preprocessing]
        ask = _Asking(self, count)

        def act(observations: Any, masks: Masks) -> Any:
            observations = self._in_own_form(observations, masks)
            for step in steps:
                observations = step(observations)
            return ask(observations, masks)

        return act

    def _in_own_form(self, observations: Any, masks: Masks) -> Any:
        """The observations, with the masks added if the policy expects them there."""
        if self.mask_mode == "dict" and isinstance(observations, np.ndarray):
            return masked_observation(observations, masks())
        return observations

    def choices(self, actor: Actor, observations: Singles) -> Ints:
        """The choices (replicas, slots) of an actor from `start`, on unwrapped observations."""
        actions = actor(observations, lambda: self.network.action_masks(observations))
        return self.network.actions.to_choices(actions, (len(observations),))

    def has_memory(self) -> bool:
        """Whether the policy visibly has memory: stacked frames, or a state from `predict`."""
        if any(step.has_memory for step in self.preprocessing):
            return True
        ask = _Asking(self, _TRIAL_BATCH)
        blank = np.zeros((_TRIAL_BATCH, self.network.codec.size), dtype=np.float32)
        masks = functools.partial(self.network.action_masks, blank)
        ask(self._in_own_form(blank, masks), masks)
        return ask.state is not None

    def start_one(self, observation_space: Any, action_shape: tuple[int, ...]) -> Actor:
        """An actor for one replica, which takes one observation and gives one action."""
        if self.takes_batches:
            act = self.start(1)

            def act_on_one(observation: Any, masks: Masks) -> Any:
                batch = batch_of(observation_space, observation, 1)
                actions = _as_array(act(batch, lambda: np.asarray(masks())[None]))
                fits = actions.size == np.prod(action_shape)
                return actions.reshape(action_shape)[()] if fits else actions

            return act_on_one
        steps = [step.start(1) for step in self.preprocessing]
        ask = _Asking(self, 1)

        def act_alone(observation: Any, masks: Masks) -> Any:
            for step in steps:
                observation = first_of(step(batch_of(observation_space, observation, 1)))
            return ask(observation, masks)

        return act_alone

    def spare(self, shared: Sequence[Any]) -> "Caller | None":
        """A deep copy for trials, which leave the original's memory alone. None if copying fails.

        The objects in `shared` are not copied.
        """
        try:
            policy = copy.deepcopy(self.policy, {id(item): item for item in shared})
        except Exception:  # The policy holds something like an open file or a lock.
            return None
        return dataclasses.replace(self, policy=policy)

    def answers_a_batch(self, space: Any, observation: Any, masks: Masks) -> bool:
        """Whether `predict` gives an action for each row, or was written for one observation."""
        rows = _TRIAL_BATCH
        try:
            actions = self.start(rows)(
                batch_of(space, observation, rows), lambda: np.stack([masks()] * rows)
            )
            return _as_array(actions).shape[:1] == (rows,)
        except Exception:  # A real fault will be raised again on a single observation.
            return False


def as_caller(player: Any) -> Caller:
    """A `Caller` for any player, so that a baseline too can be asked through `predict`."""
    return player if isinstance(player, Caller) else Caller(player, player.network, True)


def _function_of(policy: Any) -> Any:
    return policy.predict if predicts(policy) else policy


def _keywords_for(policy: Any) -> tuple[list[str], list[str]]:
    """The optional keywords to pass: those that the policy names, and those left to its **kwargs.

    A plain function is offered only the masks. A keyword that `functools.partial` has fixed is not
    offered.
    """
    function = _function_of(policy)
    fixed = function.keywords if isinstance(function, functools.partial) else {}
    optional = _OPTIONAL if predicts(policy) else ("action_masks",)
    offered = [name for name in optional if name not in fixed]
    parameters = parameters_of(function)
    after_observation = list(parameters)[1:]
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    return (
        [name for name in offered if name in after_observation],
        [name for name in offered if takes_any and name not in parameters],
    )


def on_arguments(policy: Any) -> tuple[str, ...]:
    """A note if `predict` takes *args and no **kwargs, and so misses some optional keywords."""
    kinds = {each.kind for each in parameters_of(_function_of(policy)).values()}
    hides = inspect.Parameter.VAR_POSITIONAL in kinds and inspect.Parameter.VAR_KEYWORD not in kinds
    missed = [name for name in _OPTIONAL if name not in _keywords_for(policy)[0]]
    if not (predicts(policy) and hides and missed):
        return ()
    return (f"got no {', '.join(missed)}, since its predict takes *args and no **kwargs",)


class _Asking:
    """Passes a policy the arguments that it takes, and carries its state from frame to frame."""

    def __init__(self, caller: Caller, count: int) -> None:
        self._function, self._predicts = _function_of(caller.policy), predicts(caller.policy)
        self._named, self._unnamed = _keywords_for(caller.policy)
        self._rejected = caller.rejected
        self._starts = np.ones(count, dtype=bool)
        self.state: Any = None

    @property
    def _names(self) -> list[str]:
        return self._named + [name for name in self._unnamed if name not in self._rejected]

    def __call__(self, observations: Any, masks: Masks) -> Any:
        given = {"state": self.state, "episode_start": self._starts, "deterministic": True}
        keywords = {name: given[name] if name in given else masks() for name in self._names}
        try:
            result = self._function(observations, **keywords)
        except TypeError as error:
            # A policy may pass its **kwargs on to another, and only a call shows which keywords
            # that one accepts. Drop the keyword that the error names, and try again.
            found = _REJECTED.search(str(error))
            if not (found and found[1] in keywords and found[1] in self._unnamed):
                raise
            self._rejected.add(found[1])
            return self(observations, masks)
        if self._predicts:
            self._starts = np.zeros(len(self._starts), dtype=bool)
            if self._is_action_and_state(result):
                result, self.state = result
        return result

    def _is_action_and_state(self, result: Any) -> bool:
        """Whether `predict` returned (action, state), and not ODBA's action of two integers."""
        if not (isinstance(result, tuple) and len(result) == 2):
            return False
        return "state" in self._names or not isinstance(result[1], numbers.Integral)


def check_callable(policy: Any, space: Any) -> None:
    """Refuse what cannot be called with one observation, in place of a raw `TypeError` later."""
    if hasattr(policy, "state_dict") and hasattr(policy, "forward") and not predicts(policy):
        try:
            copy.deepcopy(policy)(copy.deepcopy(space).sample())
        except Exception as error:
            raise InputError(
                f"{type(policy).__name__} is a bare torch module, and its outputs could mean "
                "anything. Give a function that returns the action, such as "
                "lambda o: int(module(torch.as_tensor(o)).argmax())."
            ) from error
        return
    function = _function_of(policy)
    if not callable(function):
        raise checks.refuse("policy", policy, "give a function of the observation, or predict().")
    try:
        inspect.signature(function).bind(None, **dict.fromkeys(_keywords_for(policy)[0]))
    except ValueError:  # The function has no signature to check.
        return
    except TypeError as error:
        remedy = f"it must be callable with one observation, but {error}."
        raise checks.refuse("policy", policy, remedy) from None


def batch_of(space: Any, observation: Any, rows: int) -> Any:
    """A batch of `rows` copies of one observation or action from `space`."""
    if isinstance(observation, dict | tuple):
        empty: Any = create_empty_array(space, rows)
        return concatenate(space, [observation] * rows, empty)
    if hasattr(observation, "unsqueeze"):  # A tensor, from Gymnasium's NumpyToTorch.
        return observation.expand(rows, *observation.shape).clone()
    return np.asarray(observation)[None].repeat(rows, axis=0)


def first_of(batch: Any) -> Any:
    """The first row of a batch, which may be a dictionary or a tuple of arrays."""
    if isinstance(batch, dict):
        return {key: first_of(values) for key, values in batch.items()}
    return tuple(map(first_of, batch)) if isinstance(batch, tuple) else batch[0]


def _as_array(actions: Any) -> Any:
    try:
        return np.asarray(actions)
    except ValueError:  # The actions are ragged. The environment will refuse them clearly.
        return np.asarray(actions, dtype=object)
