"""relay-env watch"""

from pathlib import Path
from typing import Annotated

import typer

import relay_lab
from relay_lab.cli.options import (
    Lambdas,
    NetworkFlags,
    Seed,
    Transfer,
    VecNormalize,
    listed,
    with_network_flags,
)
from relay_lab.cli.output import say


@with_network_flags
def watch(
    flags: NetworkFlags,
    policy: Annotated[
        str | None, typer.Option(help="Any policy that compare takes. By default optimal, or hops.")
    ] = None,
    frames: Annotated[int, typer.Option(help="How many frames to play.")] = 40,
    seed: Seed = 0,
    lambdas: Lambdas = None,
    transfer: Transfer = False,
    vec_normalize: VecNormalize = None,
    out: Annotated[Path | None, typer.Option(help="Save a GIF here, and show nothing.")] = None,
) -> None:
    """Show a policy playing, in a window or in the terminal, or save it as a GIF."""
    relay_lab.watch(
        flags.network([policy]),
        policy,
        frames=frames,
        seed=seed,
        out=out,
        transfer=transfer,
        lambdas=listed(lambdas),
        vec_normalize=vec_normalize,
    )
    if out:
        say(f"Saved {out}")
