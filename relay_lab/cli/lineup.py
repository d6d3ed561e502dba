"""The network and the policies that a command's flags name."""

from collections.abc import Sequence
from pathlib import Path

from relay_agents.manifest import channel_not_named, read_manifest
from relay_env import InputError, Network
from relay_lab.cli.options import NetworkFlags, split_list
from relay_lab.entrants import Entrant, default_baselines, entrant_for, run_folder


def lineup(
    flags: NetworkFlags, names: Sequence[str | Path] | None, lambdas: str | None, transfer: bool
) -> tuple[Network, list[Entrant]]:
    """The first run among `names` supplies whatever the flags leave open.

    If it learned on a trace, all play the held-out rows, with baselines tuned on the others.
    """
    folder = next(filter(None, map(run_folder, names or [])), None)
    manifest, trained_on = read_manifest(folder) if folder else (None, None)
    network, tuned_on = flags.network(trained_on), None
    if folder and manifest and trained_on:
        channel = network.scenario.channel
        if channel is not None and flags.scenario is None and "channel" not in flags.fields:
            raise channel_not_named(folder, network)
        same_trace = manifest.held_out_span and network.scenario.trace == trained_on.scenario.trace
        if same_trace and "trace_span" not in flags.fields:
            tuned_on = network.replace(trace_span=trained_on.scenario.trace_span)
            network = network.replace(trace_span=manifest.held_out_span)
    names = default_baselines(network) if names is None else names
    if lambdas is not None and not {"paper", "priced"} & {str(name).lower() for name in names}:
        raise InputError("--lambdas applies to paper and priced, and neither is being played.")
    pairs = None if lambdas is None else split_list(lambdas)
    return network, [
        entrant_for(network, name, tuned_on=tuned_on, lambdas=pairs, transfer=transfer)
        for name in names
    ]
