"""One frame of a model with state, compiled: the decision, and then what the events do.

A *state* is a row with each buffer's level and then each variable. The model's own functions give
its *numbers* for a batch, as (columns, frames). A `Wiring` says which column means what, so a new
model compiles nothing.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from relay_env.frame.flows import DESTINATION, ORIGIN, SOURCE, TARGET, cut_flows, move_bits
from relay_env.frame.levels import HALF_LEVEL, level_of, reading
from relay_env.models.layout import HIGHEST, Layout
from relay_env.numerics.arrays import Bools, Floats, Ints
from relay_env.numerics.jit import inlined, kernel, specialised


class Amount:
    """The places of what a frame yields. The model's measures and named flows follow, in order."""

    REWARD, DELIVERED, RELAYED, OUTAGE, STORED, DROPPED, FORBIDDEN, MEASURES = range(8)


# The same, for compiled code, which cannot read a class.
_REWARD, _DELIVERED, _RELAYED, _OUTAGE, _STORED, _DROPPED, _FORBIDDEN, _MEASURES = range(8)
# The numbers end in two more rows, of zeros and of ones. Values left at a default point to those.
_ZERO, _ONE = -2, -1
_UNSET = -1
ALLOWED, SUCCESS, COST, _FLOWS = range(4)  # places in a row of `Wiring.actions`
RATE, WORTH, NAMED = range(3)  # and of `Wiring.flows`
_LOW, _HIGH, _UP, _DOWN, _DUST, _IS_COUNT = range(6)  # and of `Wiring.ranges`
_AMOUNT, _ANY, _CHANCE, _FLAG = -1, -2, -3, -4  # kinds of column; one that sets has a state's place
_KIND_OF_ROLE = {"rate": _AMOUNT, "worth": _AMOUNT, "success": _CHANCE, "allowed": _FLAG}
_ROUNDING = 1e-12  # of a range: how far from what was meant the model's arithmetic may land
_DECIMALS = 6  # significant figures of a range that an observation's single precision can hold


class Wiring(NamedTuple):
    """A model's layout, as arrays for compiled code."""

    actions: Ints  # (transmissions, 4): the columns of ALLOWED, SUCCESS and COST, and its flows
    routes: Ints  # (transmissions, most flows, 2)
    flows: Ints  # (transmissions, most flows, 3): the columns of RATE and WORTH, and its measure
    sets: Ints  # (transmissions, 2, state): the column of each new value, without and with success
    measures: Ints  # (transmissions, measures): their columns
    columns: Ints  # (columns, 3): its kind, and two columns that must be above 0 for it to count
    sizes: Floats  # (buffers,)
    # (state, 6): its ends, two powers of ten for rounding, its tolerance, and 1 if its values are
    # all the whole numbers between those ends.
    ranges: Floats
    values: Floats  # the listed values of all variables, each one's in rising order
    firsts: Ints  # (state + 1,): where each one's begin in `values`
    penalties: tuple[float, float]  # for a bit that waits a frame, and for one that is dropped

    @classmethod
    def of(cls, layout: Layout, penalties: tuple[float, float] = (0.0, 0.0)) -> Self:
        places = {name: place for place, name in enumerate(layout.state_names)}
        measured = {name: place for place, name in enumerate(layout.measures)}
        routes = layout.routes()
        count = len(routes)
        actions = np.tile([_ONE, _ONE, _ZERO, 0], (count, 1))
        flows = np.tile([_ZERO, _ONE, _UNSET], (*routes.shape[:2], 1))
        sets = np.full((count, 2, len(places)), _UNSET)
        measures = np.full((count, len(measured)), _ZERO)
        columns: list[list[int]] = []
        for number, action in enumerate(layout.actions):
            first, own = len(columns), actions[number]
            own[_FLOWS] = len(action.routes)
            for flow, name in enumerate(action.flow_names):
                flows[number, flow, NAMED] = measured.get(name or "", _UNSET)
            for column, (role, subject) in enumerate(action.roles, start=first):
                if role in ("rate", "worth"):
                    flows[number, int(subject), RATE if role == "rate" else WORTH] = column
                elif role in ("sets", "on_success"):
                    sets[number, int(role == "on_success") :, places[subject]] = column
                elif role == "measures":
                    measures[number, measured[subject]] = column
                else:
                    own[("allowed", "success", "cost").index(role)] = column
            for role, subject in action.roles:
                is_new_value = role in ("sets", "on_success")
                kind = places[subject] if is_new_value else _KIND_OF_ROLE.get(role, _ANY)
                needs_success = role in ("rate", "worth", "on_success")
                allowed = _ONE if role == "allowed" else own[ALLOWED]
                columns.append([kind, allowed, own[SUCCESS] if needs_success else _ONE])
        sizes = np.array(list(layout.buffers.values()), dtype=np.float64)
        variables = layout.variables.values()
        ends = [(0.0, size) for size in sizes] + [(each.low, each.high) for each in variables]
        listed = [()] * len(sizes) + [sorted(each.listed or ()) for each in variables]
        ranges = np.array([_range_of(*pair, own) for pair, own in zip(ends, listed, strict=True)])
        ranges, values = ranges.reshape(len(ends), 6), np.concatenate([[], *listed])
        firsts = np.cumsum([0, *map(len, listed)])
        kinds = np.array(columns, dtype=np.int64).reshape(-1, 3)
        arrays = actions, routes, flows, sets, measures, kinds, sizes, ranges, values, firsts
        return cls(*arrays, penalties)


def _range_of(low: float, high: float, listed: Sequence[float]) -> tuple[float, ...]:
    span = HALF_LEVEL if high == math.inf else high - low or 1.0
    exponent = _DECIMALS - math.ceil(math.log10(span))
    dust = _ROUNDING * max(span, abs(low))
    is_count = len(listed) == high - low + 1 and not np.mod(listed, 1).any()
    return low, high, 10.0 ** max(exponent, 0), 10.0 ** max(-exponent, 0), dust, is_count


@inlined
def _tidied(wiring: Wiring, place: int, value: float) -> float:
    """A level or a continuous variable, less any rounding error. So ten steps of 0.1 make 1."""
    ends = wiring.ranges[place]
    decimal = np.rint(value * ends[_UP] / ends[_DOWN]) * ends[_DOWN] / ends[_UP]
    value = decimal if abs(value - decimal) <= ends[_DUST] else value
    value = ends[_LOW] if abs(value - ends[_LOW]) <= ends[_DUST] else value
    return ends[_HIGH] if abs(value - ends[_HIGH]) <= ends[_DUST] else value


@inlined
def _nearest_listed(wiring: Wiring, place: int, value: float) -> float:
    values, ends = wiring.values[wiring.firsts[place] : wiring.firsts[place + 1]], wiring.ranges
    below, above = 0, len(values) - 1
    if not ends[place, _LOW] < value < ends[place, _HIGH]:
        return values[above] if value >= ends[place, _HIGH] else values[below]
    share = (value - ends[place, _LOW]) / (ends[place, _HIGH] - ends[place, _LOW])
    if values[int(share * above + 0.5)] == value:  # as it is where they are evenly spaced
        return value
    while above - below > 1:
        middle = (below + above) // 2
        below, above = (middle, above) if values[middle] <= value else (below, middle)
    return values[below] if value - values[below] <= values[above] - value else values[above]


@inlined
def _is_count(ends: Floats, value: float) -> bool:
    """The usual case, which is quick to tell: a whole number, for a variable that counts."""
    is_inside = (ends[_LOW] <= value) & (value <= ends[_HIGH])
    return (ends[_IS_COUNT] > 0) & is_inside & (value == np.rint(value))


@inlined
def as_state(wiring: Wiring, place: int, value: float) -> float:
    """The variable's own value that `value` is, but for rounding. It is NaN if there is none."""
    ends = wiring.ranges[place]
    if _is_count(ends, value):
        return value
    if wiring.firsts[place + 1] > wiring.firsts[place]:
        nearest = _nearest_listed(wiring, place, value)
        return nearest if abs(nearest - value) <= ends[_DUST] else math.nan
    value = _tidied(wiring, place, value)
    return value if ends[_LOW] <= value <= ends[_HIGH] else math.nan


@inlined
def state_reading(wiring: Wiring, place: int, value: float) -> float:
    """A level's or a variable's entry in the observation, from 0 to 1."""
    low = wiring.ranges[place, _LOW]
    return reading(value - low, wiring.ranges[place, _HIGH] - low)


@inlined
def state_read(wiring: Wiring, place: int, shown: float) -> float:
    """The inverse of `state_reading`. Of the values that read the same, it gives the plainest.

    Otherwise a battery at 1 of 3 would come back as 0.99999997, and seem too low to send.
    """
    ends = wiring.ranges[place]
    value = ends[_LOW] + level_of(np.float64(shown), ends[_HIGH] - ends[_LOW])
    if wiring.firsts[place + 1] > wiring.firsts[place]:
        return _nearest_listed(wiring, place, value)
    units, coarseness = value * ends[_UP] / ends[_DOWN], 10.0**_DECIMALS
    while coarseness >= 1 and 0 < shown < 1:
        plain = np.rint(units / coarseness) * coarseness * ends[_DOWN] / ends[_UP]
        if np.float32(state_reading(wiring, place, plain)) == shown:
            return plain
        coarseness /= 10
    return min(value, ends[_HIGH])


@specialised
@kernel
def first_wrong_number(wiring: Wiring, numbers: Floats) -> tuple[int, int]:
    """The column and the frame of a number that cannot be, or (−1, −1).

    It takes the rounding errors out of new values, and sets what is never used to 0.
    """
    for column in range(len(wiring.columns)):
        kind, row = wiring.columns[column, 0], numbers[column]
        allowed, works = numbers[wiring.columns[column, 1]], numbers[wiring.columns[column, 2]]
        low = -HIGHEST if kind == _ANY else 0.0
        high = 1.0 if kind in (_CHANCE, _FLAG) else HIGHEST
        ends, are_plain = wiring.ranges[kind] if kind >= 0 else row, True
        for frame in range(len(row)):  # With no branch, this loop vectorises.
            counts, value = (allowed[frame] > 0) & (works[frame] > 0), row[frame]
            is_inside = (
                (low <= value) & (value <= high) & ((kind != _FLAG) | (value == np.rint(value)))
            )
            are_plain &= (_is_count(ends, value) if kind >= 0 else is_inside) | (not counts)
            row[frame] = (
                value if counts else 0.0
            )  # What is never used must carry no NaN into a sum.
        for frame in range(0 if are_plain else len(row)):
            value = row[frame]
            if not (allowed[frame] > 0 and works[frame] > 0):
                continue
            if kind >= 0:
                value = as_state(wiring, kind, value)
                if math.isnan(value):
                    return column, frame
                row[frame] = value
            elif not low <= value <= high or (kind == _FLAG and 0 < value < 1):
                return column, frame
    return -1, -1


@inlined
def _decide(
    wiring: Wiring,
    numbers: Floats,
    choice: int,
    works: bool,
    state: Floats,
    amounts: Floats,
    sent: Floats,
) -> None:
    """Apply one choice to `state` in place, and fill `amounts`. `numbers` are one frame's."""
    flows, count = wiring.flows[choice], wiring.actions[choice, _FLOWS] * works
    for amount in range(_MEASURES):
        amounts[amount] = 0.0
    for measure in range(wiring.measures.shape[1]):
        amounts[_MEASURES + measure] = numbers[wiring.measures[choice, measure]]
    amounts[_REWARD], amounts[_OUTAGE] = -numbers[wiring.actions[choice, COST]], 1.0
    if count:
        routes = wiring.routes[choice, :count]
        for flow in range(count):
            sent[flow] = numbers[flows[flow, RATE]]
        cut_flows(routes, sent, state, wiring.sizes, sent)
        amounts[_DELIVERED] = move_bits(routes, sent, wiring.sizes, state)
        for flow in range(count):
            source, target, bits = routes[flow, SOURCE], routes[flow, TARGET], sent[flow]
            amounts[_OUTAGE] *= bits == 0
            if flows[flow, NAMED] != _UNSET:
                amounts[_MEASURES + flows[flow, NAMED]] += bits
            if source != ORIGIN:
                state[source] = _tidied(wiring, source, state[source])
            if target == DESTINATION:
                amounts[_REWARD] += bits * numbers[flows[flow, WORTH]]
                amounts[_RELAYED] += bits * (source != ORIGIN)
            else:
                amounts[_STORED] += bits
                state[target] = _tidied(wiring, target, state[target])
    for place in range(len(wiring.sizes), len(state)):
        column = wiring.sets[choice, np.int64(works), place]
        if column != _UNSET:
            state[place] = numbers[column]


@specialised
@kernel
def play_choices(
    wiring: Wiring,
    numbers: Floats,
    choices: Ints,
    luck: Floats,
    states: Floats,
    amounts: Floats,
    sent: Floats,
) -> int:
    """Play each frame's choice, which works if its `luck` is below its chance of success.

    `states` and `amounts` (amounts, frames) are changed in place, and so are forbidden `choices`.
    The result is a frame in which nothing is allowed, or −1.
    """
    for frame in range(len(states)):
        own, choice = numbers[:, frame], choices[frame]
        is_forbidden = own[wiring.actions[choice, ALLOWED]] == 0
        if is_forbidden:
            choice = 0
            while own[wiring.actions[choice, ALLOWED]] == 0:
                choice += 1
                if choice == len(wiring.actions):
                    return frame
        works = luck[frame] < own[wiring.actions[choice, SUCCESS]]
        _decide(wiring, own, choice, works, states[frame], amounts[:, frame], sent)
        choices[frame], amounts[_FORBIDDEN, frame] = choice, is_forbidden
    return -1


@specialised
@kernel
def try_choices(
    wiring: Wiring,
    numbers: Floats,
    states: Floats,
    chances: Floats,
    after: Floats,
    amounts: Floats,
    spare: Floats,
) -> None:
    """Fill the arrays of an `Outlook`, which start as zeros. `spare` has two scratch rows."""
    for frame in range(len(states)):
        own = numbers[:, frame]
        for choice in range(len(wiring.actions)):
            allowed, success = (
                own[wiring.actions[choice, ALLOWED]],
                own[wiring.actions[choice, SUCCESS]],
            )
            for branch in range(len(chances)):
                state, chance = after[branch, frame, choice], 1 - success if branch else success
                for place in range(len(state)):
                    state[place] = states[frame, place]
                if allowed and chance:
                    chances[branch, frame, choice] = chance
                    _decide(wiring, own, choice, branch == 0, state, spare[0], spare[1])
                    for amount in range(amounts.shape[2]):
                        amounts[frame, choice, amount] += chance * spare[0, amount]


@specialised
@kernel
def end_frames(
    wiring: Wiring, new: Floats, changes: Bools, states: Floats, amounts: Floats
) -> tuple[int, int]:
    """Give `states` the `new` values (state, frames) that `changes` marks, and count the penalties.

    The result is the place and the frame of a value that cannot be, or (−1, −1).
    """
    for place in range(len(changes)):
        is_buffer = place < len(wiring.sizes)
        for frame in range(len(states) if changes[place] else 0):
            value = new[place, frame]
            if is_buffer:
                level = _tidied(wiring, place, value)
                if not 0 <= level <= HIGHEST:
                    return place, frame
                value = min(level, wiring.sizes[place])
                dropped = max(states[frame, place] - level, 0.0) + (level - value)
                amounts[_DROPPED, frame] += dropped
                amounts[_REWARD, frame] -= wiring.penalties[1] * dropped
            else:
                value = as_state(wiring, place, value)
                if math.isnan(value):
                    return place, frame
            states[frame, place] = value
        for frame in range(len(states) if is_buffer and wiring.penalties[0] else 0):
            amounts[_REWARD, frame] -= wiring.penalties[0] * states[frame, place]
    return -1, -1
