"""Show a policy playing, or save it as a GIF."""

import io
import itertools
import os
from pathlib import Path
from typing import Any

from relay_agents.storage import SIGNATURE, check_replaceable, write_atomically
from relay_baselines.sampling import holding_solutions
from relay_env import RelayEnv, checks
from relay_env.numerics import MAX_SEED
from relay_env.simulation.wrapping import bare_network
from relay_lab.kinds import kind_of
from relay_lab.policies.calling import as_caller
from relay_lab.policies.naming import name_policies
from relay_lab.policies.own_policies import Setting
from relay_lab.policies.stepping import OneCopy, steps
from relay_lab.policies.user_env import UserEnv

_MOST_FRAMES, _MOST_GIF_FRAMES = 10**9, 2000
_GIF_COLOURS = 32


@holding_solutions()
def watch(
    env: Any,
    policy: Any = None,
    *,
    frames: int = 40,
    seed: int = 0,
    out: str | os.PathLike | None = None,
    transfer: bool = False,
    lambdas: Any = None,
    vec_normalize: Any = None,
) -> None:
    """Play anything that `compare` takes on a network, in a window, the terminal or a GIF.

    With no `policy` it is `optimal`, or with traffic `hops`.
    """
    checks.whole_number("frames", frames, 1, _MOST_GIF_FRAMES if out else _MOST_FRAMES)
    checks.whole_number("seed", seed, 0, MAX_SEED)
    if out and Path(out).suffix.lower() != ".gif":
        raise checks.refuse("out", str(out), "give a file name that ends in .gif.")
    check_replaceable([Path(out)] if out else [])
    network, mode = bare_network(env, stacklevel=4), "rgb_array" if out else "human"
    masks = getattr(getattr(env, "unwrapped", None), "mask_mode", None)
    policy = policy or kind_of(network).watched_policy
    stage = RelayEnv(
        network, render_mode=mode, masks=masks
    )  # a policy that is built from `env` gets this one
    setting = Setting(network, UserEnv(stage), transfer, vec_normalize)
    played, (named,) = name_policies(setting, [policy], lambdas, None)
    caller = as_caller(named.player)
    if named.user_env and named.user_env.wrappers:
        raise checks.refuse("policy", named.name, "it needs wrappers, and watch has none.")
    if played.scenario != network.scenario or caller.network.actions.flat != network.actions.flat:
        stage = RelayEnv(
            played, flat_actions=caller.network.actions.flat, render_mode=mode, masks=masks
        )
    with stage:
        playing = itertools.islice(
            steps(caller, OneCopy(UserEnv(stage), stage), seed), 1, frames + 1
        )
        pictures = [_picture(stage) for _ in playing if out]
    if out:
        gif, pause = io.BytesIO(), 1000 // stage.metadata["render_fps"]
        first, *rest = pictures
        first.save(
            gif, "GIF", save_all=True, append_images=rest, duration=pause, loop=0, comment=SIGNATURE
        )
        write_atomically(Path(out), gif.getvalue())


def _picture(env: RelayEnv) -> Any:
    from PIL import Image

    return Image.fromarray(env.render()).quantize(_GIF_COLOURS, Image.Quantize.FASTOCTREE)
