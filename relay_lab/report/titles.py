"""A network in one line, as the title of a table or a page."""

from relay_env import Network, Scenario
from relay_env.models import CHANNEL_FIELDS

_LONGEST_VALUE = 60  # characters of a setting


def describe(network: Network) -> str:
    """The protocol or model, its size, and each setting that differs from the default."""
    scenario, stored = network.scenario, network.scenario.to_dict()
    parts = [network.protocol.title]
    if scenario.system_model:
        changed = {name: stored[name] for name in CHANNEL_FIELDS if stored.get(name)}
        settings = {n: v for n, v in scenario.system_model.parameters.items() if v is not None}
        settings |= changed
    else:
        parts.append(f"{scenario.users} user{'s' if scenario.users > 1 else ''}")
        parts.append(f"buffers {scenario.ul_buffer:g}/{scenario.dl_buffer:g}")
        # Arrival rates are shown even when they are the defaults.
        defaults = Scenario().with_traffic().to_dict() | {"ul_arrivals": None, "dl_arrivals": None}
        hidden = {"ul_buffer", "dl_buffer", "trace"}
        if scenario.trace:
            rows = scenario.trace_rows
            parts.append(f"trace rows {rows.start + 1:,} to {rows.stop:,}")
            hidden |= {"trace_span", "ue_relay_db", "ue_bs_db", "relay_bs_db"}
        settings = {n: v for n, v in stored.items() if n not in hidden and v != defaults.get(n)}
    for name, value in settings.items():
        parts.append(f"{name} {value if len(str(value)) < _LONGEST_VALUE else '(…)'}")
    return ", ".join(parts)
