"""Read what a user's model declares, and find out whether it has more than plain flows.

A model from an earlier release may use names such as `events` for its own ends. So a declaration
counts only if the model's functions could use it.
"""

import dataclasses
import difflib
import inspect
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from relay_env import checks
from relay_env.checks import InputError
from relay_env.models import layout as layouts
from relay_env.models.calling import Named, call_model, explained, line_that_makes, named_state
from relay_env.models.checked import CheckedModel
from relay_env.models.definition import Continuous, SystemModel
from relay_env.models.layout import Layout
from relay_env.models.state import declarations
from relay_env.models.state.checked import CheckedStateModel
from relay_env.models.state.declarations import Variable

Checked = CheckedModel | CheckedStateModel
_LIMITS = "at_most", "at_least"
_EXAMPLES = {
    "variables": ("{'battery': range(6)}: each variable's values", declarations.MAX_VARIABLES),
    "events": ("{'sun': stats.bernoulli(0.4)}: each event's law", declarations.MAX_EVENTS),
    "at_most": ("{'power': 1}: limits on long-run means", declarations.MAX_LIMITS),
    "at_least": ("{'uplink': 1}: limits on long-run means", declarations.MAX_LIMITS),
}


def checked_model(model: SystemModel, shift_db: float) -> Checked:
    """The model, tried and checked, with `shift_db` added to each link's mean SNR."""
    with checks.blaming(f"System model {type(model).__name__}"):
        layout, laws = _layout_of(model, shift_db)
    return (
        CheckedModel(model, layout) if layout.is_plain else CheckedStateModel(model, layout, laws)
    )


def _layout_of(model: SystemModel, shift_db: float) -> tuple[Layout, dict[str, Any]]:
    given = {name: _read(model, name) for name in ("links", "buffers", *_EXAMPLES)}
    links = layouts.checked_links({} if given["links"] is None else given["links"], shift_db)
    buffers = layouts.checked_buffers({} if given["buffers"] is None else given["buffers"])
    has_between_frames = _can_take(getattr(model, "between_frames", None), 2)
    reads_state = _reads_state(model, has_between_frames or _lists_variables(given["variables"]))
    has_functions = reads_state or has_between_frames

    def declared(name: str, counts: bool) -> Mapping[str, Any]:
        is_given = counts and given[name] is not None
        return layouts.named(name, given[name], *_EXAMPLES[name]) if is_given else {}

    def variables_if(counts: bool) -> dict[str, Variable]:
        return {n: Variable.of(n, each) for n, each in declared("variables", counts).items()}

    layout = Layout(links, buffers, [], variables_if(has_functions), {}, reads_state)
    layout = dataclasses.replace(layout, actions=_first_call(model, layout))
    if not has_functions and any(r in ("sets", "on_success") for _, r, _ in layout.owners()):
        layout = dataclasses.replace(layout, variables=variables_if(True))
    events = declared("events", has_between_frames)
    laws = {name: declarations.checked_law(name, law) for name, law in events.items()}
    layout = dataclasses.replace(
        layout,
        events={name: declarations.law_in_words(law) for name, law in laws.items()},
        has_between_frames=has_between_frames,
    )
    bounds = [
        declared(name, not layout.is_plain or _names_any(given[name], buffers)) for name in _LIMITS
    ]
    layout = dataclasses.replace(layout, limits=declarations.checked_limits(*bounds))
    layout.check_actions(lambda name: line_that_makes(name, lambda: _first_call(model, layout)))
    layout.check_names([name for each in bounds for name in each])
    unused = list(_on_unused(model, given, layout, any(bounds)))
    if unused and not layout.is_plain:
        raise InputError(unused[0])
    return dataclasses.replace(layout, remarks=tuple(unused)), laws


def _read(model: SystemModel, attribute: str) -> Any:
    try:
        return getattr(model, attribute)
    except Exception as error:
        if hasattr(type(model), attribute):
            raise explained(error, f"While reading {attribute}") from error
        return None


def _can_take(function: Any, count: int) -> bool:
    """Whether this can be called with so many arguments."""
    try:
        inspect.signature(function).bind(*range(count))
    except (TypeError, ValueError):
        return False
    return True


def _reads_state(model: SystemModel, has_state: bool) -> bool:
    """Whether `transmissions` needs a second argument, or may take one that is named `state`."""
    if not _can_take(model.transmissions, 2):
        return False
    is_named = list(inspect.signature(model.transmissions).parameters)[1:2] == ["state"]
    return not _can_take(model.transmissions, 1) or (is_named and has_state)


def _lists_variables(given: object) -> bool:
    values = given.values() if isinstance(given, Mapping) else ()
    return any(isinstance(each, range | list | Continuous) for each in values)


def _names_any(given: object, names: Collection[str]) -> bool:
    return isinstance(given, Mapping) and any(name in names for name in given)


def _first_call(model: SystemModel, layout: Layout) -> list[layouts.Action]:
    """The model's transmissions, from two frames at the start and at the mean SNRs."""
    means = 10 ** (np.array(list(layout.links.values())) / 10)
    snr = Named("link", layout.links, means[:, None].repeat(2, axis=1))
    state = named_state(layout, np.tile(layout.start, (2, 1)))
    return call_model(model, snr, 2, state if layout.reads_state else None)[0]


def _on_unused(
    model: SystemModel, given: Mapping[str, Any], layout: Layout, has_limits: bool
) -> Iterator[str]:
    """A sentence on each thing that looks like a declaration, and has no effect."""
    if not layout.has_between_frames:
        methods = [name for name in dir(type(model)) if callable(getattr(type(model), name, None))]
        for name in difflib.get_close_matches("between_frames", methods, n=1, cutoff=0.85):
            yield f"{name} is never called. Write it as between_frames(self, state, events)."
        laws = given["events"].values() if isinstance(given["events"], Mapping) else ()
        if any(map(declarations.is_law, laws)):
            yield "Nothing reads its events. Write between_frames(self, state, events)."
    if not layout.variables and _lists_variables(given["variables"]):
        yield "Nothing reads or sets its variables. Write transmissions(self, snr, state)."
    near = (difflib.get_close_matches(name, dir(model)) for name in _LIMITS)
    for name in sorted({name for names in near for name in names} - {*_LIMITS}):
        if _names_any(getattr(model, name, None), [*layout.state_names, *layout.measures]):
            yield f"{name} sets no limit. Write at_most or at_least."
    for name in _LIMITS:
        if not has_limits and isinstance(given[name], Mapping) and given[name]:
            yield f"Its {name} sets no limit, since it names no buffer, measure or named flow."
