"""relay-env solve"""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from relay_env.files import write_atomically
from relay_lab.cli.options import Json, NetworkFlags, with_network_flags
from relay_lab.cli.output import json_text, print_table, working
from relay_lab.tables import describe


@with_network_flags
def solve(
    flags: NetworkFlags,
    method: Annotated[
        str, typer.Option(help="cutting-plane, or the paper's algorithm-1 or algorithm-2.")
    ] = "cutting-plane",
    out: Annotated[Path | None, typer.Option(help="Also write the JSON to this file.")] = None,
    as_json: Json = False,
) -> None:
    """Tune λ, and compute the paper optimum, the ceiling and the finite-buffer optimum."""
    from relay_baselines import solve_optimum, tune_lambdas
    from relay_baselines.optimum import UNKNOWN_OPTIMUM

    with working("Solving"):
        network = flags.network()
        tuning = tune_lambdas(network, method)
        optimum = solve_optimum(network) if network.scenario.independent_frames else None
    result: dict[str, Any] = {
        "protocol": network.protocol.name,
        "scenario": network.scenario.to_dict(),
        "lambdas": tuning.lambdas.tolist(),
        "paper_optimum": tuning.paper_optimum,
        "ceiling": tuning.ceiling,
        "optimum": optimum and optimum.rate,
        "optimum_error": optimum and optimum.error,
        "played_rate": optimum and optimum.played_rate,
        "played_ci95": optimum and optimum.played_ci95,
        "notes": [] if optimum else [UNKNOWN_OPTIMUM],
    }
    if out:
        write_atomically(out, json_text(result) + "\n")
    if as_json:
        print(json_text(result))
        return
    pairs = np.atleast_2d(tuning.lambdas)
    rows = [
        ["λ" + f" of U{user}" * (len(pairs) > 1), f"{ul:.4f}, {dl:.4f}"]
        for user, (ul, dl) in enumerate(pairs, start=1)
    ]
    rows += [
        ["Paper optimum (infinite, balanced buffers)", f"{tuning.paper_optimum:#.5g}"],
        ["Ceiling (any buffers)", f"{tuning.ceiling:#.5g}"],
    ]
    if optimum:
        less = ", less the delay penalty" * bool(network.scenario.delay_penalty)
        margin = optimum.played_ci95[1] - optimum.played_rate
        rows += [
            [f"Optimum (these buffers{less})", f"{optimum.rate:#.5g} ± {optimum.error:.1g}"],
            ["Its policy, played on fresh channels", f"{optimum.played_rate:#.5g} ± {margin:.1g}"],
        ]
    print(describe(network))
    print_table([["Rates in bit/s/Hz", ""], *rows])
    print(*result["notes"], sep="\n", end="\n" * bool(result["notes"]))
