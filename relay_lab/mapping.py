"""Show what a policy chooses, over two quantities."""

import dataclasses
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from relay_baselines.sampling import holding_solutions
from relay_env import InputError, checks
from relay_env.network import EnvLike
from relay_env.numerics import MAX_SEED, Floats
from relay_env.simulation.wrapping import network_under
from relay_lab.playing.questions import HasMemory, Respondent
from relay_lab.policies.naming import Policy, name_policies
from relay_lab.policies.own_policies import Setting, Statistics
from relay_lab.policies.user_env import take_apart
from relay_lab.report.maps import Grid, PolicyMap
from relay_lab.report.quantities import Quantity, quantities_of

_KIND = "link, queue or variable"
_VALUES, _SHARP_VALUES = 31, 241  # along an axis: where some link fades, and where none does
_MOST_VALUES = 1024
_FRAMES, _STEPPED_FRAMES = 2**19, 2**17


@holding_solutions()
def policy_map(
    env: EnvLike,
    policy: Policy,
    x: str,
    y: str,
    at: Mapping[str, float] | None = None,
    *,
    x_values: ArrayLike | None = None,
    y_values: ArrayLike | None = None,
    by_action: bool = False,
    seed: int = 0,
    transfer: bool = False,
    vec_normalize: Statistics | None = None,
) -> PolicyMap:
    """Ask a policy without memory for its choice at each pair of values of two quantities.

    A quantity is a link's SNR in dB, a queue's level in bits per symbol, or a variable. A system
    model's have the names that it gives them. The paper's links are "U1R", "U1B", "RB" and so on,
    each at its stronger end's power, and its buffers are "UL" and "DL". Round robin has "U1 UL" and
    so on. With traffic there are "U1 UL at user", "U1 UL at relay", "U1 DL at BS" and "U1 DL at
    relay".

    Args:
        env: A relay environment, with any wrappers, or a `Network`.
        policy: Any one policy that `compare` takes.
        x: The name of the quantity along the horizontal axis.
        y: That along the vertical axis.
        at: Values for other quantities, by name. The remaining links fade, and the remaining queues
            and variables are as at the start. In round robin, "turn" is the user who is served,
            counted from 0.
        x_values: The values of `x`, rising. By default they cover its usual range.
        y_values: The same for `y`.
        by_action: Give the shares of each action, such as T1(U1,U2), and not of each type, such as
            T1. In a system model those are the same.
        seed: The seed of a baseline's random choices.
        transfer: As in `compare`.
        vec_normalize: As in `compare`.

    Returns:
        The share of each choice in each cell. It can save itself as a picture.

    Raises:
        InputError: If a name or a value is not one of this network's, or the policy has a memory.
    """
    network, seed = network_under(env), checks.whole_number("seed", seed, 0, MAX_SEED)
    known = quantities_of(network)
    x, y = (checks.one_of(_KIND, name, known) for name in (x, y))
    if not isinstance(at := {} if at is None else at, Mapping):
        raise checks.refuse("at", at, "give a dict from names to values.")
    turns = network.protocol.turns if network.protocol.private_buffers else 0
    given = checks.known_keys(_KIND, at, [*known, *["turn"] * bool(turns)])
    turn = checks.whole_number("turn", given.pop("turn", 0), 0, turns - 1) if turns else 0
    fixed = {name: known[name].checked(f"at[{name!r}]", value) for name, value in given.items()}
    if x == y or {x, y} & fixed.keys():
        raise InputError("x, y and the names in `at` must all differ.")
    is_fading = any(own.is_link and own.name not in (x, y, *fixed) for own in known.values())
    count = _VALUES if is_fading else _SHARP_VALUES
    axes = {
        x: _axis(known[x], "x_values", x_values, count),
        y: _axis(known[y], "y_values", y_values, count),
    }

    user_env = take_apart(env, network)
    setting = Setting(network, user_env, transfer, vec_normalize)
    network, (named,) = name_policies(setting, [policy], None, None)
    if vec_normalize is not None and not named.is_sb3:
        raise InputError("vec_normalize applies to SB3 models, and this policy is not one.")
    notes = [f"{named.name} {note}." for note in named.notes]
    if (left_out := user_env.wrappers or user_env.unplayable) and not named.user_env:
        notes.append(f"{named.name} was asked without {', '.join(left_out)}.")
    if network.scenario.is_random:
        network = network.replace(shadowing_draw=[0.0] * network.protocol.links)
        named = named.on(network)
        notes.append("It is of the network whose links all have their stated means.")
    try:
        respondent = Respondent.of(named, network, seed)
    except HasMemory as error:
        raise InputError(f"{error} So it has no map.") from None
    frames = _STEPPED_FRAMES if respondent.policy.user_env else _FRAMES
    found = Grid(network, axes, fixed, turn).map_of(respondent, frames, by_action)
    return dataclasses.replace(found, notes=[*notes, *found.notes])


def _axis(quantity: Quantity, field: str, given: ArrayLike | None, count: int) -> Floats:
    if given is None:
        return quantity.values(count)
    listed = list(given) if isinstance(given, range) else given
    numbers = checks.number_list(field, listed, _MOST_VALUES, -np.inf, np.inf)
    values = np.array([quantity.checked(field, number) for number in numbers])
    if (np.diff(values) <= 0).any():
        raise checks.refuse(field, given, "give values that rise.")
    return values
