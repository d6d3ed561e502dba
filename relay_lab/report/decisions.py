"""The report's maps of what each policy chooses."""

import contextlib
import dataclasses

import relay_baselines
from relay_baselines.kinds import default_baselines
from relay_env import InputError
from relay_lab.playing.questions import Respondent
from relay_lab.policies.named_policy import NamedPolicy, named_baseline
from relay_lab.report.map_pictures import draw_shares, most_chosen
from relay_lab.report.maps import Grid, PolicyMap, at_in_words
from relay_lab.report.mpl import Figure
from relay_lab.report.plotting import literal, new_figure
from relay_lab.report.quantities import quantities_of
from relay_lab.scoring.results import ComparisonData

_VALUES = 11  # along an axis whose values are not listed
_FRAMES, _STEPPED_FRAMES = 2**15, 2**13  # that each policy is asked about
_MOST_POLICIES, _MOST_CHOICES = 5, 8


def decision_maps(comparison: ComparisonData) -> Figure | None:
    """A row for each policy without memory, and a map for each transmission type.

    The axes are the first two queues or variables. Where there are fewer, links take their place.
    """
    network = comparison.network
    varying = [each for each in quantities_of(network).values() if len(each.values(2)) > 1]
    if len(varying) < 2:
        return None
    grid = Grid(network, {each.name: each.values(_VALUES) for each in varying[:2]}, {})
    maps: list[PolicyMap] = []
    for policy in _best_first(comparison):
        if len(maps) < _MOST_POLICIES:
            with contextlib.suppress(InputError):  # It has a memory, or cannot be asked.
                respondent = Respondent.of(policy, network, comparison.seed)
                frames = _STEPPED_FRAMES if respondent.policy.user_env else _FRAMES
                maps.append(grid.map_of(respondent, frames))
    if not maps:
        return None
    modes = most_chosen([each.shares for each in maps], _MOST_CHOICES)
    size = max(1.2 + 1.5 * len(modes), 6), 1.7 + 1.5 * len(maps)
    figure, panels = new_figure(len(maps), len(modes), size, sharex=True, sharey=True)
    plane, shares = maps[0]._plane, [each.shares[mode] for each in maps for mode in modes]
    draw_shares(plane, list(panels.flat), shares)
    for axes, each in zip(panels[:, 0], maps, strict=True):
        axes.set_ylabel(literal(each.policy, 20))
    for axes, mode in zip(panels[0], modes, strict=True):
        axes.set_title(literal(mode, 18), fontsize=10)
    plane.label(figure, 10)
    held = at_in_words(maps[0].at, 3)
    figure.supxlabel(literal(plane.x.label + held, 120), fontsize=10)
    return figure


def _best_first(comparison: ComparisonData) -> list[NamedPolicy]:
    """The best baseline, whether or not it was played. Then users' policies, then the others."""
    network = comparison.network
    policies = [policy for policy in comparison._policies if _kind(policy) != "random"]
    policies.sort(key=lambda policy: _kind(policy) is not None)
    best = "planner" if "planner" in map(_kind, policies) else default_baselines(network)[0]
    if best in map(_kind, policies):
        return sorted(policies, key=lambda policy: _kind(policy) != best)
    with contextlib.suppress(InputError):  # A model with state may be too large to solve.
        added = named_baseline(best, relay_baselines.make(best, network))
        is_taken = any(policy.name == best for policy in policies)
        return [dataclasses.replace(added, name=best + " (ours)" * is_taken), *policies]
    return policies


def _kind(policy: NamedPolicy) -> str | None:
    """A baseline's own name, whatever its row is called."""
    return policy.player.name if isinstance(policy.player, relay_baselines.Baseline) else None
