"""The order, names and limits of the network's links."""

__all__ = ["link_names"]

MAX_USERS = 1024
LOWEST_GAIN_DB, HIGHEST_GAIN_DB = -300.0, 100.0


def link_names(users: int) -> list[str]:
    """U1R … UMR, U1B … UMB, RB: the order of the gains everywhere, and of the paper's Ω."""
    return [f"U{user}{end}" for end in "RB" for user in range(1, users + 1)] + ["RB"]
