"""relay-env solve"""

from pathlib import Path
from typing import Annotated

import typer

import relay_lab
from relay_agents.storage import check_replaceable, write_atomically
from relay_lab.cli.options import Json, NetworkFlags, Networks, with_network_flags
from relay_lab.cli.output import print_result, working
from relay_lab.report.saving import json_text


@with_network_flags
def solve(
    flags: NetworkFlags,
    method: Annotated[
        str, typer.Option(help="cutting-plane, or the paper's algorithm-1 or algorithm-2.")
    ] = "cutting-plane",
    out: Annotated[Path | None, typer.Option(help="Also write the JSON to this file.")] = None,
    networks: Networks = None,
    as_json: Json = False,
) -> None:
    """Tune λ, and compute the paper optimum, the ceiling, and the optimum or its bounds."""
    check_replaceable([out] if out else [])
    with working("Solving") as progress:
        solution = relay_lab.solve(flags.network(), method, progress, networks)
    print_result(solution, as_json)
    if out:
        write_atomically(out, json_text(solution.to_dict()) + "\n")
