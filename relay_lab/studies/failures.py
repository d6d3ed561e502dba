"""Put a cell's error into words, with the line of the user's code that it came from."""

import linecache
import traceback
from types import FrameType
from typing import NamedTuple

from gymnasium.vector import VectorEnv

from relay_env import InputError
from relay_lab.studies.notebook import name_of_source
from relay_lab.studies.users_code import is_users

_WANT_ONE_ENV = ("stable_baselines3.", "sb3_contrib.", "gymnasium.core")
_VECTOR_ADVICE = (
    "It was given a Gymnasium vector environment. For Stable-Baselines3, wrap that: "
    "relay_agents.RelayVecEnv(make_envs(8)). For one gymnasium.Env, call make_envs.single()."
)


class Failure(NamedTuple):
    """It is made in a worker and worded by the caller, which alone has a notebook's cells."""

    message: str
    place: tuple[str, int] | None = None  # a file's name and a line's number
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
    steps = list(traceback.walk_tb(error.__traceback__))
    last_frame = steps[-1][0]
    if isinstance(error, InputError):
        if is_users(last_frame.f_globals):  # they raised it, so its words are theirs already
            return Failure(str(error))
        return Failure(str(error), _place_in_users_code(error))
    advice = _VECTOR_ADVICE if _refused_a_vector_env(last_frame) else ""
    return Failure(repr(error), _place_in_users_code(error), advice)


def _place_in_users_code(error: BaseException) -> tuple[str, int] | None:
    """The innermost of the user's lines, in the error that caused this one if it has any."""
    if error.__cause__ and (place := _place_in_users_code(error.__cause__)):
        return place
    steps = traceback.walk_tb(error.__traceback__)
    theirs = [(f.f_code.co_filename, line) for f, line in steps if is_users(f.f_globals)]
    return theirs[-1] if theirs else None


def _refused_a_vector_env(frame: FrameType) -> bool:
    module = str(frame.f_globals.get("__name__"))
    return module.startswith(_WANT_ONE_ENV) and isinstance(frame.f_locals.get("env"), VectorEnv)
