"""relay-env watch"""

import io
from pathlib import Path
from typing import Annotated

import typer

from relay_env import RelayEnv, checks
from relay_env.files import write_atomically
from relay_env.seeds import MAX_SEED
from relay_lab.cli.options import Lambdas, NetworkFlags, Seed, Transfer, with_network_flags
from relay_lab.cli.output import say, working

_MOST_GIF_FRAMES = 2000


@with_network_flags
def watch(
    flags: NetworkFlags,
    policy: Annotated[str, typer.Option(help="Any policy that compare takes.")] = "optimal",
    frames: Annotated[int, typer.Option(help="How many frames to play.")] = 40,
    seed: Seed = 0,
    lambdas: Lambdas = None,
    transfer: Transfer = False,
    out: Annotated[Path | None, typer.Option(help="Save a GIF here, and show nothing.")] = None,
) -> None:
    """Show a policy playing, in a window or in the terminal, or save it as a GIF."""
    from PIL import Image

    from relay_lab.cli.lineup import lineup

    checks.whole_number("frames", frames, 1, _MOST_GIF_FRAMES if out else 10**9)
    checks.whole_number("seed", seed, 0, MAX_SEED)
    if out and out.suffix.lower() != ".gif":
        raise checks.refuse("out", str(out), "give a file name that ends in .gif.")
    with working("Preparing"):
        network, (entrant,) = lineup(flags, [policy], lambdas, transfer)
    env = RelayEnv(network, render_mode="rgb_array" if out else "human")
    observation, state, pictures = env.reset(seed=seed)[0], None, []
    for frame in range(frames):
        actions, state = entrant.policy.predict(observation[None], state, [frame == 0], True)
        observation = env.step(actions[0])[0]
        if out:
            pictures.append(Image.fromarray(env.render()).quantize(32, Image.Quantize.FASTOCTREE))
    env.close()
    if out:
        gif, pause = io.BytesIO(), 1000 // env.metadata["render_fps"]
        pictures[0].save(
            gif, "GIF", save_all=True, append_images=pictures[1:], duration=pause, loop=0
        )
        write_atomically(out, gif.getvalue())
        say(f"Saved {out}")
