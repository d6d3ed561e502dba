"""Keep the end of a trace out of training."""

from relay_env import InputError, Network

TRAINING_SHARE = 0.7


def split_trace(network: Network) -> tuple[Network, tuple[float, float] | None]:
    """The network to learn on, and the span of its trace that is held out."""
    if not network.scenario.trace:
        return network, None
    start, end = network.scenario.trace_span
    cut = start + TRAINING_SHARE * (end - start)
    try:
        network.replace(trace_span=(cut, end))
        return network.replace(trace_span=(start, cut)), (cut, end)
    except InputError as error:
        raise InputError("trace has too few rows to learn on 70% and compare on 30%.") from error
