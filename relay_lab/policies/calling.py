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

Masks = Callable[[], Any]  # called only for a policy that takes masks
Actor = Callable[[Any, Masks], Any]  # from observations to actions, with the policy's memory
_OPTIONAL = ("state", "episode_start", "deterministic", "action_masks")
_REJECTED = re.compile(r"argument '(\w+)'")  # in the TypeError for a keyword that is not wanted
_TRIAL_BATCH = 3  # unlike the length of any action


def predicts(policy: Any) -> bool:
    return hasattr(policy, "predict") and not isinstance(policy, type)


def parameters_of(function: Callable) -> dict[str, inspect.Parameter]:
    try:
        return dict(inspect.signature(function).parameters)
    except ValueError:  # some built-ins have no signature
        return {}


@dataclasses.dataclass(frozen=True)
class Caller:
    policy: Any  # a function of one observation, or an object with `predict`
    network: Network  # with actions in the policy's form, flat or not
    takes_batches: bool
    preprocessing: Sequence[Any] = ()  # SB3's steps, innermost first
    mask_mode: str | None = None  # "dict" if its observations hold the mask
    # Keywords that its **kwargs turned out not to take. Copies for trials share this set.
    rejected: set[str] = dataclasses.field(default_factory=set, compare=False)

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
        if self.mask_mode == "dict" and isinstance(observations, np.ndarray):
            return masked_observation(observations, masks())
        return observations

    def choices(self, actor: Actor, observations: Singles) -> Ints:
        """What a batch's actor chooses on the bare network's observations, (replicas, slots)."""
        actions = actor(observations, lambda: self.network.action_masks(observations))
        return self.network.actions.to_choices(actions, (len(observations),))

    def has_memory(self) -> bool:
        """As far as it shows: a stack of frames, or a state that `predict` returns."""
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
        """A copy for trials, so that they leave the policy's memory alone. It keeps `shared`."""
        try:
            policy = copy.deepcopy(self.policy, {id(item): item for item in shared})
        except Exception:  # such as an open file, or a lock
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
        except Exception:  # a real fault will show again when it is given one observation
            return False


def as_caller(player: Any) -> Caller:
    """A baseline is asked like any other policy where its compiled rule is of no use."""
    return player if isinstance(player, Caller) else Caller(player, player.network, True)


def _function_of(policy: Any) -> Any:
    return policy.predict if predicts(policy) else policy


def _keywords_for(policy: Any) -> tuple[list[str], list[str]]:
    """The optional arguments that it names, and the others, if it has **kwargs to take them.

    A plain function is offered only the masks. What `functools.partial` has fixed stays fixed.
    """
    function = _function_of(policy)
    fixed = function.keywords if isinstance(function, functools.partial) else {}
    offered = [name for name in _OPTIONAL[0 if predicts(policy) else -1 :] if name not in fixed]
    parameters = parameters_of(function)
    after_observation = list(parameters)[1:]
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    return (
        [name for name in offered if name in after_observation],
        [name for name in offered if takes_any and name not in parameters],
    )


def on_arguments(policy: Any) -> tuple[str, ...]:
    """A note for a `predict` that hides what it wants behind *args, which no keyword can reach."""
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
            # Its **kwargs may go on to another policy, and only a call shows what that one takes.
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
        """ODBA's action may be a pair too, of two numbers."""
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
    except ValueError:  # it has no signature
        return
    except TypeError as error:
        remedy = f"it must be callable with one observation, but {error}."
        raise checks.refuse("policy", policy, remedy) from None


def batch_of(space: Any, observation: Any, rows: int) -> Any:
    if isinstance(observation, dict | tuple):
        empty: Any = create_empty_array(space, rows)
        return concatenate(space, [observation] * rows, empty)
    if hasattr(observation, "unsqueeze"):  # a tensor, from Gymnasium's NumpyToTorch
        return observation.expand(rows, *observation.shape).clone()
    return np.asarray(observation)[None].repeat(rows, axis=0)


def first_of(batch: Any) -> Any:
    if isinstance(batch, dict):
        return {key: first_of(values) for key, values in batch.items()}
    return tuple(map(first_of, batch)) if isinstance(batch, tuple) else batch[0]


def _as_array(actions: Any) -> Any:
    try:
        return np.asarray(actions)
    except ValueError:  # ragged; the environment will say what it wants
        return np.asarray(actions, dtype=object)
