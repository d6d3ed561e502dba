"""Describe a cell's error, with the line of the user's code that it came from."""

import linecache
import pickle
import re
import traceback
from types import FrameType
from typing import NamedTuple

from gymnasium.vector import VectorEnv

from relay_env import InputError
from relay_env.inputs.users_code import is_users
from relay_lab.studies.notebook import name_of_source

_SINGLE_ENV_MODULES = ("stable_baselines3.", "sb3_contrib.", "gymnasium.core")
_VECTOR_ADVICE = (
    "It was given a Gymnasium vector environment. For Stable-Baselines3, wrap that: "
    "relay_agents.RelayVecEnv(make_envs(8)). For one gymnasium.Env, call make_envs.single()."
)
_SCRIPT_ADVICE = (
    "Another process cannot find what a script or a notebook defines here. Move the trainer, and "
    "what it sends to processes, to a module, and name it as module:function."
)


class Failure(NamedTuple):
    """A cell's error. A worker makes it, and the calling process turns it into text.

    The line of code is looked up by the caller, because workers cannot read a notebook's cells.
    """

    message: str
    place: tuple[str, int] | None = None  # The file's name and the line's number.
    advice: str = ""

    def __str__(self) -> str:
        text = self.message
        if self.place:
            file, line = self.place
            linecache.checkcache(file)
            code = linecache.getline(file, line).strip()
            text += f" at {name_of_source(file)}, line {line}" + (f": {code}" if code else "")
        return f"{text} ({self.advice})" if self.advice else text


def failure_of(error: BaseException) -> Failure:
    last_frame, _ = list(traceback.walk_tb(error.__traceback__))[-1]
    if isinstance(error, InputError):
        # An InputError that the user's own code raised needs no pointer to that code.
        is_own = is_users(last_frame.f_globals)
        return Failure(str(error), None if is_own else _place_in_users_code(error))
    advice = _VECTOR_ADVICE if _refused_a_vector_env(last_frame) else ""
    if isinstance(error, pickle.PicklingError) and re.search("__(mp_)?main__", str(error)):
        advice = _SCRIPT_ADVICE
    return Failure(repr(error), _place_in_users_code(error), advice)


def _place_in_users_code(error: BaseException) -> tuple[str, int] | None:
    """The innermost line of the user's code in the traceback. The error's cause is tried first."""
    if error.__cause__ and (place := _place_in_users_code(error.__cause__)):
        return place
    steps = traceback.walk_tb(error.__traceback__)
    theirs = [(f.f_code.co_filename, line) for f, line in steps if is_users(f.f_globals)]
    return theirs[-1] if theirs else None


def _refused_a_vector_env(frame: FrameType) -> bool:
    """Whether this frame is of a library that needs a single environment and got a vector one."""
    module = str(frame.f_globals.get("__name__"))
    return module.startswith(_SINGLE_ENV_MODULES) and isinstance(
        frame.f_locals.get("env"), VectorEnv
    )
