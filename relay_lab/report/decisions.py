"""Maps of what each policy chooses at each pair of buffer levels."""

import numpy as np

import relay_baselines
from relay_baselines.sampling import sample_gains
from relay_env import Network
from relay_env.frame import Backlogged
from relay_env.numerics import Floats
from relay_lab.policies.calling import Caller, as_caller
from relay_lab.policies.named_policy import NamedPolicy
from relay_lab.report.charts import level_label, level_ticks
from relay_lab.report.mpl import Figure
from relay_lab.report.plotting import literal, new_figure
from relay_lab.scoring.results import ComparisonData

_LEVELS = 11  # The levels of each buffer in a map.
_DRAWS = 256  # The channel draws at each pair of levels.
_MOST_POLICIES = 5


def decision_maps(comparison: ComparisonData) -> Figure | None:
    """For a network with two buffers: a row for each policy, and a map for each transmission type.

    The best baseline comes first. Agents and users' policies come next, ahead of the other
    baselines, since only a few rows are drawn.
    """
    network = comparison.network
    if not isinstance(network.protocol, Backlogged):  # Only there are two levels the whole state.
        return None
    best = "optimal" if network.scenario.independent_frames else "independent"
    best = "planner" if any(policy.name == "planner" for policy in comparison._policies) else best
    players = {p.name: p.player for p in comparison._policies if _has_a_map(p)}
    others = [name for name in players if name not in (best, "random")]
    others.sort(key=lambda name: isinstance(players[name], relay_baselines.Baseline))
    policies = {best: players.get(best) or relay_baselines.make(best, network)}
    policies |= {name: players[name] for name in others[: _MOST_POLICIES - 1]}
    modes = network.protocol.modes
    size = (1.6 + 1.6 * len(modes), 0.8 + 1.6 * len(policies))
    figure, grid = new_figure(len(policies), len(modes), size, sharex=True, sharey=True)
    for row, (name, policy) in zip(grid, policies.items(), strict=True):
        for axes, shares in zip(row, mode_shares(network, as_caller(policy)), strict=True):
            image = axes.imshow(
                100 * shares.T, "cividis", vmin=0, vmax=100, origin="lower", extent=(0, 1, 0, 1)
            )
            axes.grid(False)
        row[0].set_ylabel(literal(name, 20))
    for axes, mode in zip(grid[0], modes, strict=True):
        axes.set_title(mode)
    sizes, names = network.protocol.buffer_sizes, network.protocol.buffer_names
    grid[0, 0].set_xticks(*level_ticks(sizes[0]))
    grid[0, 0].set_yticks(*level_ticks(sizes[1]))
    figure.supxlabel(level_label(names[0]), fontsize=10)
    figure.supylabel(level_label(names[1]), fontsize=10)
    figure.colorbar(image, ax=grid, label="Share of draws (%)", shrink=0.7)
    return figure


def _has_a_map(policy: NamedPolicy) -> bool:
    """Whether the policy chooses from one bare observation alone, as a map assumes."""
    player = policy.player
    return not (policy.user_env or (isinstance(player, Caller) and player.has_memory()))


def mode_shares(network: Network, caller: Caller) -> Floats:
    """The share of channel draws on which each transmission type is chosen, at each pair of levels.

    The shape is (types, levels of the first buffer, levels of the second). Every pair of levels
    uses the same draws.
    """
    protocol, links = network.protocol, network.protocol.links
    gains = sample_gains(network.scenario, _DRAWS)
    empty = network.empty_queues(len(gains))
    observations = network.codec.encode(network.codec.link_readings(gains), empty, 0)
    has_room = protocol.buffer_sizes > 0
    shares, modes = np.empty((len(protocol.modes), _LEVELS, _LEVELS)), protocol.choice_modes()
    for cell in np.ndindex(_LEVELS, _LEVELS):
        observations[:, links : links + 2] = has_room * (np.array(cell) + 0.5) / _LEVELS
        choices = caller.choices(caller.start(len(gains)), observations.copy())
        chosen = modes[np.arange(protocol.slots), choices]
        shares[:, *cell] = np.bincount(chosen.ravel(), minlength=len(shares)) / len(gains)
    return shares
