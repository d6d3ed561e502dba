"""Show a policy playing, or save it as a GIF."""

import io
import itertools
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relay_agents.storage import SIGNATURE, check_replaceable, write_atomically
from relay_baselines import drawn_networks
from relay_baselines.kinds import default_baselines
from relay_baselines.sampling import holding_solutions
from relay_env import RelayEnv, checks
from relay_env.network import EnvLike
from relay_env.numerics import MAX_SEED
from relay_env.simulation.wrapping import bare_network
from relay_lab.policies.calling import as_caller
from relay_lab.policies.naming import Policy, name_policies
from relay_lab.policies.own_policies import Setting, Statistics
from relay_lab.policies.stepping import OneCopy, steps
from relay_lab.policies.user_env import UserEnv

_MOST_FRAMES, _MOST_GIF_FRAMES = 10**9, 2000
_GIF_COLOURS = 32


@holding_solutions()
def watch(
    env: EnvLike,
    policy: Policy | None = None,
    *,
    frames: int = 40,
    seed: int = 0,
    out: str | os.PathLike | None = None,
    transfer: bool = False,
    lambdas: ArrayLike | None = None,
    vec_normalize: Statistics | None = None,
) -> None:
    """Show a policy playing, in a window or the terminal, or save it as a GIF.

    Args:
        env: A relay environment or a `Network`. Its wrappers are not used.
        policy: Any one policy that `compare` takes. By default `optimal`, or with traffic `hops`.
        frames: How many frames to play. A GIF can have up to 2,000.
        seed: The seed of the channel draws.
        out: A file ending in .gif. If it is given, nothing is shown.
        transfer: Let an agent play a network with other mean gains, powers or buffers than it
            trained on.
        lambdas: λ for `paper` or `priced`, as in `compare`.
        vec_normalize: For an SB3 model, a `VecNormalize` file, or "none".

    Raises:
        InputError: If an argument is invalid, the policy needs wrappers, or `out` holds a file that
            relay-env did not write.
    """
    checks.whole_number("frames", frames, 1, _MOST_GIF_FRAMES if out else _MOST_FRAMES)
    checks.whole_number("seed", seed, 0, MAX_SEED)
    if out and Path(out).suffix.lower() != ".gif":
        raise checks.refuse("out", str(out), "give a file name that ends in .gif.")
    check_replaceable([Path(out)] if out else [])
    network, mode = bare_network(env, stacklevel=4), "rgb_array" if out else "human"
    if network.scenario.is_random:  # show one of the networks, so that baselines can be tuned to it
        network = (drawn := drawn_networks(network))[seed % len(drawn)]
    masks = getattr(getattr(env, "unwrapped", None), "mask_mode", None)
    policy = policy or default_baselines(network)[0]
    # A policy that is a function of `env` is built from this environment.
    shown = RelayEnv(network, render_mode=mode, masks=masks)
    setting = Setting(network, UserEnv(shown), transfer, vec_normalize)
    played, (named,) = name_policies(setting, [policy], lambdas, None)
    caller = as_caller(named.player)
    if named.user_env and named.user_env.wrappers:
        raise checks.refuse("policy", named.name, "it needs wrappers, and watch has none.")
    flat = caller.network.actions.flat
    if played.scenario != network.scenario or flat != network.actions.flat:
        shown = RelayEnv(played, flat_actions=flat, render_mode=mode, masks=masks)
    with shown:
        stepping = steps(caller, OneCopy(UserEnv(shown), shown), seed)
        playing = itertools.islice(stepping, 1, frames + 1)  # The first item is the reset.
        pictures = [_picture(shown) for _ in playing if out]
    if out:
        gif, pause = io.BytesIO(), 1000 // shown.metadata["render_fps"]
        first, *rest = pictures
        first.save(
            gif, "GIF", save_all=True, append_images=rest, duration=pause, loop=0, comment=SIGNATURE
        )
        write_atomically(Path(out), gif.getvalue())


def _picture(env: RelayEnv) -> Any:
    from PIL import Image

    return Image.fromarray(np.asarray(env.render())).quantize(
        _GIF_COLOURS, Image.Quantize.FASTOCTREE
    )
