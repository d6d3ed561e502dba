"""Recognise what a label names: a link, a unit, or a row of totals."""

import re
from collections.abc import Sequence

from relay_env.checks import PLAIN_SIGNS, InputError
from relay_env.inputs.links import MAX_USERS, link_names
from relay_env.traces.parsing import some_of

__all__ = ["folded", "link_name", "link_positions"]

_LINK = re.compile(r"(?:U0*(\d{1,9})[-_ ]?([RB])|R[-_ ]?B)(.*)", re.S)
_JUST_DB = re.compile(r"([_ ]*[(\[]?DB[)\]]?)?")
_WORD = re.compile(r"[^\W_]+")
# The words that state each unit. The first unit that matches wins, so "SNR (dB)" is an SNR.
_UNIT_WORDS = {
    "mw": {"MW"},
    "watt": {"W"},
    "linear": {"LINEAR", "LIN"},
    "snr": {"SNR", "SINR"},
    "path-loss": {"LOSS", "PATHLOSS", "PL"},
    "dbm": {"DBM", "RSSI", "RSRP"},
    "db": {"DB"},
}
_AFTER_A_LINK = {"GAIN", "PATH", "POWER", "IN"}.union(*_UNIT_WORDS.values())
_TOTALS = (
    r"(grand |sub-? ?)?totals?|totale|totaal|sum|summe|summa|suma|somme|gesamt|итого|合计|合計"
)
_STATISTICS = (
    r"mean|average|avg|median|min(imum)?|max(imum)?|st\.? ?d(ev)?|count|overall|summary"
    r"|mittelwert|durchschnitt|moyenne|promedio|media|平均"
)
_TOTAL = re.compile(rf"\W*({_TOTALS})(?!\w)", re.I)
_STATISTIC = re.compile(rf"\W*({_STATISTICS})(?!\w)", re.I)


def folded(label: str) -> str:
    """The label without differences of letter case and spacing, for comparing."""
    return " ".join(label.casefold().split())


def stated_unit(text: str) -> str | None:
    """The key in `units.UNITS` of the unit that a label mentions, if it mentions one."""
    words = set(_WORD.findall(text.upper()))
    return next((unit for unit, signs in _UNIT_WORDS.items() if words & signs), None)


def link_name(label: str, plain: bool = False) -> str | None:
    """The link that a label names, such as U1R for "u1_r (dBm)", or None.

    A unit may follow the name. If `plain` is set, the only unit allowed is dB.
    """
    # Most cells that are tried are numbers, and this check rejects them quickly.
    if label.lstrip()[:1] not in ("U", "u", "R", "r"):
        return None
    match = _LINK.fullmatch(label.translate(PLAIN_SIGNS).strip().upper())
    if match is None:
        return None
    words = set(_WORD.findall(match[3]))
    if _JUST_DB.fullmatch(match[3]) or (not plain and words and words <= _AFTER_A_LINK):
        return f"U{match[1]}{match[2]}" if match[1] else "RB"
    return None


def link_positions(labels: Sequence[str], plain: bool = False) -> dict[str, int]:
    """Each link's position among the labels, in the order U1R … UMR, U1B … UMB, RB.

    If both "U1R" and "U1R (dBm)" are there, the first is taken. A missing or repeated link raises
    an InputError.
    """
    in_db = {link_name(label, plain=True) for label in labels}
    named = [
        (name, position)
        for position, label in enumerate(labels)
        if (name := link_name(label, plain or link_name(label) in in_db))
    ]
    try:
        return _whole_network(named)
    except InputError:
        if plain or not has_every_link(labels, plain=True):
            raise
        return link_positions(labels, plain=True)


def has_every_link(labels: Sequence[str], plain: bool = False) -> bool:
    try:
        return bool(link_positions(labels, plain))
    except InputError:
        return False


def _whole_network(named: list[tuple[str, int]]) -> dict[str, int]:
    """Put the links in order, and refuse them unless each link of the network is there once."""
    found: dict[str, int] = {}
    for name, position in named:
        if found.setdefault(name, position) != position:
            raise InputError(f"{name} appears twice. Keep one.")
    if not found:
        raise InputError("nothing is named after a link: U1R … UMR, U1B … UMB and RB.")
    if found.keys() & {"U0R", "U0B"}:
        raise InputError("the links count users from U0. Count them from U1.")
    users = max((int(name[1:-1]) for name in found if name != "RB"), default=1)
    if users > MAX_USERS:
        raise InputError(f"the links name {users:,} users; the limit is {MAX_USERS:,}.")
    if missing := [name for name in link_names(users) if name not in found]:
        raise InputError(f"{users} user(s) need the column {some_of(missing)} too.")
    return {name: found[name] for name in link_names(users)}


def labels_a_summary(cell: str, first_in_column: str) -> bool:
    """Whether the cell labels a row that sums up the table, as "Total" or "Mean" does.

    In a column of words, "max" may be an ordinary entry, so only words for a total count there.
    """
    if _TOTAL.match(cell):
        return not _TOTAL.match(first_in_column)
    return _STATISTIC.match(cell) is not None and not first_in_column.strip()[:1].isalpha()
