"""Notice that a custom channel has changed, since its name does not show its parameters."""

import hashlib
import numbers
from typing import Any

import numpy as np

from relay_env.channels.custom import Checked
from relay_env.channels.settings import ChannelSettings

Fingerprint = dict[str, Any]  # strict JSON
_FRAMES, _GAINS = 256, 2**17  # the size of the sample that is drawn
_TOLERANCE = 1e-9  # allows for another processor's rounding


def fingerprint_of(scenario: ChannelSettings) -> Fingerprint | None:
    """A custom channel's plain attributes, and a summary of what it draws from a fixed seed.

    The summary changes with the model's code or globals. The attributes catch a change whose
    effect would begin only after the sample's last frame. None if there is no custom channel.
    """
    if scenario.channel is None:
        return None
    channel = Checked(scenario.channel)
    before = _attributes(channel.model)
    first, second = (_summary(channel, scenario) for _ in range(2))
    after = _attributes(channel.model)
    return {
        "parameters": {name: text for name, text in before.items() if after.get(name) == text},
        "sample": first if first == second else None,  # a model with its own randomness has none
    }


def channel_changes(then: Fingerprint, now: Fingerprint) -> list[str]:
    """A phrase for each way in which the channel `then` differs from the channel `now`."""
    changes = [
        f"{name} = {value} (now {now['parameters'][name]})"
        for name, value in then["parameters"].items()
        if now["parameters"].get(name, value) != value
    ]
    samples = then["sample"], now["sample"]
    if not changes and all(samples) and not np.allclose(*samples, rtol=_TOLERANCE, atol=0):
        changes.append("other gains from the same seed")
    return changes


def _summary(channel: Checked, scenario: ChannelSettings) -> list[float]:
    means = scenario.mean_gains
    shape = (_FRAMES, max(_GAINS // _FRAMES // len(means), 1), len(means))
    gains, _ = channel.draw(np.random.default_rng(0), means, shape, None)
    levels = np.log1p(gains / means)
    weights = np.random.default_rng(1).random(shape)  # so that the order of the gains counts
    return [float(np.mean(levels)), float(np.mean(levels * weights))]


def _attributes(model: Any) -> dict[str, str]:
    named = vars(type(model)) | getattr(model, "__dict__", {})
    texts = {name: _text(value) for name, value in named.items() if not name.startswith("__")}
    return {name: text for name, text in texts.items() if text is not None}


def _text(value: Any) -> str | None:
    """A number, a string or an array of numbers as comparable text. None for anything else."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        return f"array {hashlib.sha256(value.astype(complex).tobytes()).hexdigest()[:12]}"
    if isinstance(value, list | tuple) and all(isinstance(item, numbers.Real) for item in value):
        return _text(np.array(value, dtype=float))
    if isinstance(value, numbers.Real):
        return f"{float(value):.15g}"
    return repr(value) if isinstance(value, str) else None
