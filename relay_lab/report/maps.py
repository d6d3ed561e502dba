"""What a policy chooses over two quantities."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from relay_agents.storage import check_replaceable, write_atomically
from relay_baselines.sampling import power_of_two, sample_gains
from relay_baselines.state import can_take
from relay_env import InputError, Network, checks
from relay_env.models import StateProtocol
from relay_env.numerics import Bools, Floats, Ints
from relay_lab.playing.questions import Respondent
from relay_lab.report.map_pictures import Plane, map_figure
from relay_lab.report.mpl import Figure
from relay_lab.report.plotting import image_bytes
from relay_lab.report.quantities import Quantity, quantities_of

_GAINS_TOGETHER = 2**18  # frames × links that are asked at once
_FEWEST_DRAWS, _MOST_DRAWS = 16, 1024  # in a cell
_PRINT_DPI, _SCREEN_DPI = 300, 150
_TOO_LARGE = "The model is too large to search, so some blank cells may be states that it can take."


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class PolicyMap:
    """What `policy_map` returns. A notebook draws it.

    Attributes:
        policy: The policy's name.
        x: The name of the quantity along the horizontal axis.
        y: That along the vertical axis.
        x_values: Its values. An SNR is in dB, and a level in bits per symbol.
        y_values: The same for `y`.
        shares: For each type of transmission, or each action, the share of the frames in which it
            is chosen, as an array (y, x). It is NaN in a state that the network cannot take.
        at: The value of every other queue and variable, and of each link that did not fade.
        frames: How many frames the policy was asked about in each cell.
        notes: Caveats.
    """

    policy: str
    x: str
    y: str
    x_values: Floats
    y_values: Floats
    shares: dict[str, Floats]
    at: dict[str, float]
    frames: int
    notes: list[str]
    _plane: Plane

    def figure(self) -> Figure:
        """Draw it, 3.5 inches wide.

        Returns:
            A Matplotlib figure. If the policy makes one choice in each cell, it shows each choice's
            region. Otherwise it has a panel for each choice.
        """
        return map_figure(self._plane, self.shares)

    def save(self, path: str | os.PathLike) -> None:
        """Write `figure()` to a file.

        Args:
            path: A .png or .pdf file.

        Raises:
            InputError: If it is neither, or holds a file that relay-env did not write.
        """
        file = Path(path).expanduser()
        if (kind := file.suffix.lower()[1:]) not in ("png", "pdf"):
            raise checks.refuse("path", os.fspath(path), "give a .png or .pdf file.")
        check_replaceable([file])
        write_atomically(file, image_bytes(self.figure(), kind, _PRINT_DPI))

    def _repr_png_(self) -> bytes:
        return image_bytes(self.figure(), "png", _SCREEN_DPI)

    def __repr__(self) -> str:
        title = f"Map of {self.policy} over {self.x} and {self.y}{at_in_words(self.at)}."
        return " ".join([title, *self.notes])


def at_in_words(at: Mapping[str, float], most: int = 8) -> str:
    """Such as ', at R3 = 0'."""
    pairs = [f"{name} = {value:g}" for name, value in at.items()]
    return ", at " + ", ".join(pairs[:most] + ["…"] * (len(pairs) > most)) if pairs else ""


@dataclasses.dataclass(frozen=True)
class Grid:
    """The cells of a map.

    Attributes:
        network: The network.
        axes: The values of the horizontal quantity, and then of the vertical one, by name.
        at: The values of any other quantities that are fixed, by name.
        turn: In round robin, the user who is served.
    """

    network: Network
    axes: dict[str, Floats]
    at: dict[str, float]
    turn: int = 0

    def map_of(self, respondent: Respondent, frames: int, by_action: bool = False) -> PolicyMap:
        """Ask a policy in about `frames` frames. Every cell has the same fading."""
        network, known = self.network, quantities_of(self.network)
        (x, x_values), (y, y_values) = self.axes.items()
        across, up = (each.ravel() for each in np.meshgrid(x_values, y_values))
        fixed = {name: np.full(len(up), value) for name, value in self.at.items()}
        gains, queues = self._cells(known, fixed | {x: across, y: up})
        possible, notes = self._possible(queues)
        if not possible.any():
            raise InputError(
                f"{network.protocol.title} can take no state of this map{at_in_words(self.at)}. "
                "Give other values in `at`. What it leaves out is as at the start."
            )
        draws = power_of_two(frames / possible.sum(), _FEWEST_DRAWS, _MOST_DRAWS)
        draws = draws if np.isnan(gains).any() or respondent.is_random else 1
        choices, forbidden = self._choices(respondent, gains[possible], queues[possible], draws)
        if forbidden:
            notes.append(
                f"It chose what is not allowed in {100 * forbidden:.3g}% of the frames. The map "
                "shows that choice, though the first allowed one would be played."
            )
        shares = {}
        for name, own in _shares(network, choices, by_action).items():
            shares[name] = np.full((len(y_values), len(x_values)), np.nan)
            shares[name].ravel()[possible] = own
        others = (each for each in known.values() if not (each.is_link or each.name in self.axes))
        at = self.at | {each.name: float(queues[0][each.place]) for each in others}
        at |= {"turn": self.turn} if network.protocol.private_buffers else {}
        plane = Plane(known[x], known[y], x_values, y_values)
        name = respondent.policy.name
        return PolicyMap(name, x, y, x_values, y_values, shares, at, draws, notes, plane)

    def _cells(self, known: dict[str, Quantity], given: dict[str, Floats]) -> tuple[Floats, Floats]:
        """Each cell's gains, with NaN for a link that fades, and its queues."""
        protocol, count = self.network.protocol, len(next(iter(given.values())))
        gains, queues = np.full((count, protocol.links), np.nan), self.network.empty_queues(count)
        for name, values in given.items():
            if isinstance(place := known[name].place, int):
                gains[:, place] = 10 ** (values / 10) / protocol.link_snrs[place]
            else:
                queues[:, *place] = values
        return gains, queues

    def _possible(self, queues: Floats) -> tuple[Bools, list[str]]:
        protocol = self.network.protocol
        if isinstance(protocol, StateProtocol):
            possible, is_sure = can_take(self.network, queues[:, 0])
            return possible, [] if is_sure or possible.all() else [_TOO_LARGE]
        faults = map(protocol.check_levels, protocol.public_queues(queues))
        return np.array([fault is None for fault in faults]), []

    def _choices(
        self, respondent: Respondent, gains: Floats, queues: Floats, draws: int
    ) -> tuple[Ints, float]:
        """The choices (cells, draws, slots), and the share of them that a model does not allow."""
        protocol, links, parts, forbidden = self.network.protocol, gains.shape[1], [], 0
        fading = np.empty((draws, links))
        if np.isnan(gains).any():  # A short trace has fewer rows, which are then repeated.
            fading = np.resize(sample_gains(self.network.scenario, draws), fading.shape)
        together = max(_GAINS_TOGETHER // (draws * (links or 1)), 1)
        for first in range(0, len(gains), together):
            own, levels = gains[first : first + together, None], queues[first : first + together]
            own = np.where(np.isnan(own), fading, own).reshape(len(own) * draws, links)
            levels = levels.repeat(draws, axis=0)
            parts.append(respondent.choices(own, levels, self.turn))
            if isinstance(protocol, StateProtocol):
                runner, states = protocol.runner, levels[:, 0]
                allowed = runner.allowed(runner.numbers(own, states), states)
                forbidden += int((~np.take_along_axis(allowed, parts[-1], axis=1)).sum())
        return np.concatenate(parts).reshape(len(gains), draws, -1), forbidden / (
            len(gains) * draws
        )


def _shares(network: Network, choices: Ints, by_action: bool) -> dict[str, Floats]:
    """Each cell's shares of every type, or of each slot's choices that were ever made."""
    protocol = network.protocol
    if by_action:
        return {
            protocol.choice_name(slot, choice): (choices[..., slot] == choice).mean(axis=1)
            for slot in range(protocol.slots)
            for choice in np.unique(choices[..., slot]).tolist()
        }
    modes = protocol.choice_modes()[np.arange(protocol.slots), choices]
    return {name: (modes == n).sum(axis=2).mean(axis=1) for n, name in enumerate(protocol.modes)}
