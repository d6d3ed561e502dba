"""Turn the ways of naming policies into the policies to compare, and the rows that they play."""

import collections
import dataclasses
import functools
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

import relay_baselines
from relay_agents import pretrained_names
from relay_agents.runs import SB3_ZIP, folder_of, holds_run
from relay_baselines import holdout
from relay_baselines.holdout import Learned
from relay_baselines.kinds import default_baselines
from relay_env import InputError, Network, Scenario, checks
from relay_env.network import DEFAULT_PROTOCOL
from relay_lab.extras import require
from relay_lab.policies.named_policy import NamedPolicy, named_baseline
from relay_lab.policies.own_policies import Setting, own_policy, sb3_policy


class Predictor(Protocol):
    """An object that maps observations to actions, as an SB3 model does."""

    def predict(self, *args: Any, **kwargs: Any) -> Any: ...


# A baseline's name, a run folder, an SB3 zip, "module:name", a function, or a `Predictor`.
Policy = str | os.PathLike | Callable[..., Any] | Predictor
Policies = Sequence[Policy] | Mapping[str, Policy]
_TAKE_LAMBDAS = ("paper", "priced")


def network_for(
    policies: Sequence[Policy | None] = (),
    protocol: str | None = None,
    scenario: Scenario | Mapping[str, Any] | str | os.PathLike | None = None,
    **fields: Any,
) -> Network:
    """Make the network that the commands would use for these policies and settings.

    Args:
        policies: Policies as `compare` takes them. The first that is a saved run or a pretrained
            agent supplies the protocol and the scenario, where those are not given.
        protocol: The protocol's name. With no run among the policies, it defaults as in `Network`.
        scenario: A preset's name, a scenario file, a mapping of fields or a `Scenario`.
        **fields: Scenario fields to change, such as `ul_buffer=20`. A run on a system model needs
            `system_model` again, and passes its parameters on to that class.

    Returns:
        The network.

    Raises:
        InputError: If a setting is invalid, or the run had a custom channel that is not given.
    """
    folder = next(filter(None, map(_run_of, policies)), None)
    if folder is None:
        return Network(protocol or DEFAULT_PROTOCOL, scenario, **fields)
    from relay_agents.runs.manifest import check_channel_named, read_manifest  # slow to import

    trained_on = read_manifest(folder)[1]
    check_channel_named(folder, trained_on, scenario is not None or "channel" in fields)
    if scenario is None:
        scenario = holdout.with_open_span(trained_on.scenario)
    return Network(protocol or trained_on.protocol.name, scenario, **fields)


def name_policies(
    setting: Setting, policies: Policies | None, lambdas: Any, tuned_on: Network | None
) -> tuple[Network, list[NamedPolicy]]:
    """Load the policies and give them distinct names. Also return the network to play.

    On a trace, that network keeps to rows that no policy learned from. Baselines are made last,
    because the rows that the other policies learned from decide where the baselines are tuned.
    """
    labels, sources = _listed(default_baselines(setting.network) if policies is None else policies)
    baselines = [_baseline_name(source) for source in sources]
    if lambdas is not None and not set(_TAKE_LAMBDAS).intersection(baselines):
        raise InputError("--lambdas applies to paper and priced, and neither is being played.")
    others = {
        place: _other_policy(source, setting)
        for place, source in enumerate(sources)
        if baselines[place] is None
    }
    scenario = setting.network.scenario
    learners = [policy.origin.learned for policy in others.values() if policy.origin.learned]
    # On a trace, a planner that the user named is fitted to some rows and scored on the others, as
    # a trained agent is. A planner that is only among the defaults does not change the rows played.
    if scenario.trace and "planner" in baselines and policies is not None and not tuned_on:
        learners = learners or [Learned(scenario.trace.digest, holdout.fitting_span(scenario))]
    played, fitted = (
        setting.network.replace(trace_span=rows.trace_span)
        for rows in holdout.choose_rows(scenario, learners)
    )
    named = [
        _baseline(name, played, tuned_on or fitted, lambdas) if name else others[place]
        for place, name in enumerate(baselines)
    ]
    if labels:
        named = [dataclasses.replace(p, name=label) for p, label in zip(named, labels, strict=True)]
    return played, _distinct(named)


def _listed(policies: Any) -> tuple[list[str], list[Any]]:
    """The row names, if the user gave any, and the policies."""
    if isinstance(policies, Mapping):
        labels, sources = list(map(str, policies)), list(policies.values())
    else:
        labels, sources = [], list(policies) if isinstance(policies, list | tuple) else [policies]
    if not sources:
        raise InputError("policies is empty: name at least one, such as paper.")
    return labels, sources


def _distinct(policies: list[NamedPolicy]) -> list[NamedPolicy]:
    """The policies, with a folder or a number added to any name that is used twice."""
    counts = collections.Counter(policy.name for policy in policies)
    named: dict[str, NamedPolicy] = {}
    for number, policy in enumerate(policies, start=1):
        name = policy.name
        if counts[name] > 1 and policy.by_path:
            name = f"{name} ({policy.origin.folder})"
        name = f"{name} #{number}" if name in named else name
        named[name] = dataclasses.replace(policy, name=name)
    return list(named.values())


def _baseline_name(source: Any) -> str | None:
    name = source.strip().lower() if isinstance(source, str) else None
    return name if name in relay_baselines.NAMES else None


def _baseline(name: str, played: Network, tuned_on: Network, lambdas: Any) -> NamedPolicy:
    # A baseline reads no shown means, so one that is tuned on the nominal network fits too.
    played.replace(show_means=False).check_fits(
        "tuned_on", tuned_on.replace(show_means=False), transfer=False
    )
    own_lambdas = lambdas if name in _TAKE_LAMBDAS else None
    if tuned_on.scenario.is_random:
        if tuned_on.scenario != played.scenario:
            raise InputError("tuned_on is a random network. Give one network, or leave it out.")
        tuned_to = functools.partial(relay_baselines.make, name, lambdas=own_lambdas)
        first = named_baseline(name, tuned_to(relay_baselines.drawn_networks(tuned_on, 2)[0]))
        return dataclasses.replace(first, tuned_to=tuned_to)
    if name == "planner" and tuned_on.scenario == played.scenario:
        tuned_on = played.replace(trace_span=holdout.rows_to_fit_for(played.scenario))
    return named_baseline(name, relay_baselines.make(name, tuned_on, lambdas=own_lambdas))


def _folder_named(source: Any) -> Path | None:
    """The folder of a saved run or a pretrained agent."""
    if _baseline_name(source) or not isinstance(source, str | os.PathLike):
        return None
    folder = folder_of(source)
    return folder if folder.is_dir() else None


def _run_of(source: Any) -> Path | None:
    """The run folder that a policy is, or that holds its SB3 zip. Otherwise None."""
    path = Path(source) if isinstance(source, str | os.PathLike) else Path()
    return path.parent if path.name == SB3_ZIP and holds_run(path.parent) else _folder_named(source)


def _other_policy(source: Any, setting: Setting) -> NamedPolicy:
    """Load any policy that is not the name of a baseline."""
    if folder := _folder_named(source):
        require("train", "A trained agent")
        from relay_agents import load_agent

        agent = load_agent(folder, setting.network, transfer=setting.transfer)
        return dataclasses.replace(own_policy(agent.name, agent, setting), by_path=True)
    path = None
    if not isinstance(source, str | os.PathLike):
        name = getattr(source, "name", None) or getattr(source, "__name__", type(source).__name__)
    elif (name := os.fspath(source).strip()).lower().endswith(".zip"):
        require("train", "An SB3 zip")
        from relay_agents.sb3 import load_zip

        source = load_zip(path := Path(name).expanduser())
    elif ":" in name and not Path(name).drive and "/" not in name:
        source = checks.import_named("policy", name)
    else:
        raise InputError(
            f"Unknown policy {name!r}: give a baseline, a run folder, an SB3 zip or "
            "module:callable. "
            + checks.suggestion(name, [*relay_baselines.NAMES, *pretrained_names()])
        )
    with checks.blaming(f"Policy {name}"):
        if path:
            return sb3_policy(str(name), source, path, setting)
        return own_policy(str(name), source, setting)
