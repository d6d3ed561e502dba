"""A user's `train(make_envs, frames, seed)`: how it travels, and the environments it is given."""

import dataclasses
import hashlib
import inspect
import pickle
import sys
from typing import Any, Self

import cloudpickle
import gymnasium

from relay_env import InputError, Network, RelayEnv, checks
from relay_env.numerics import Purpose, generator
from relay_lab.studies.users_code import digest_of, importing_afresh

_FORM = ("masks", "flat_actions")  # the keywords that a policy has to be played with too
_KEYWORDS = (*_FORM, "max_episode_steps", "autoreset_mode")


@dataclasses.dataclass(frozen=True)
class Trainer:
    name: str
    digest: str  # of its code, so that an edit is never answered with the old scores
    pickled: bytes | None = dataclasses.field(repr=False)  # None if workers import it by name

    @classmethod
    def of(cls, source: Any) -> Self:
        """From `module:function`, or the function itself."""
        is_named = isinstance(source, str)
        name = source.strip() if is_named else getattr(source, "__name__", type(source).__name__)
        with importing_afresh():
            function = checks.import_named("trainer", name) if is_named else source
        _check_signature(name, function)
        pickled = None if is_named else _pickled(name, function)
        home = name.partition(":")[0] if is_named else getattr(function, "__module__", "")
        file = getattr(sys.modules.get(home), "__file__", None)
        code = (file and digest_of(file)) or ""
        return cls(name, hashlib.sha256(code.encode() + (pickled or b"")).hexdigest()[:20], pickled)

    def load(self) -> Any:
        with importing_afresh():
            if self.pickled:
                return pickle.loads(self.pickled)  # made by this program, and never stored
            return checks.import_named("trainer", self.name)


class EnvMaker:
    """The `make_envs` of one training."""

    def __init__(self, network: Network, seed: int) -> None:
        self._network, self._seed = network, seed
        self._made: list[Any] = []
        self._form: dict[str, Any] = {}

    def __call__(self, n: int = 1, **keywords: Any) -> gymnasium.vector.VectorEnv:
        """`n` copies, as `gymnasium.make_vec` gives them. They are seeded already."""
        keywords = checks.known_keys("make_envs keyword", keywords, _KEYWORDS)
        env_id, scenario = self._network.protocol.env_id, self._network.scenario
        envs = gymnasium.make_vec(env_id, n, scenario=scenario, **keywords)
        envs.np_random = generator(Purpose.TRAINING, self._seed, len(self._made))
        self._made.append(envs)
        self._form = {key: keywords[key] for key in _FORM if key in keywords}
        return envs

    def __reduce__(self) -> Any:
        raise InputError(
            "make_envs cannot be copied or sent to another process, where frames would go "
            "uncounted. Ask it for more copies: make_envs(256) is faster too."
        )

    def frames_taken(self) -> int:
        return sum(envs.frames_played for envs in self._made)

    def env_to_play(self) -> RelayEnv:
        """With the form of observations and actions that was last asked for."""
        return RelayEnv(self._network.scenario, protocol=self._network.protocol.name, **self._form)


def _check_signature(name: str, function: Any) -> None:
    try:
        inspect.signature(function).bind("make_envs", "frames", "seed")
    except (TypeError, ValueError) as error:
        remedy = f"it must be a function train(make_envs, frames, seed) ({error})."
        raise checks.refuse("trainer", name, remedy) from None


def _pickled(name: str, function: Any) -> bytes:
    try:
        return cloudpickle.dumps(function)
    except (pickle.PicklingError, TypeError) as error:
        remedy = f"it cannot be sent to a worker ({error}). Name it as module:function."
        raise checks.refuse("trainer", name, remedy) from None
