"""Recognise the labels that people put on a row that sums up a table."""

import re

_TOTALS = (
    r"(grand |sub-? ?)?totals?|totale|totaal|sum|summe|summa|suma|somme|gesamt|итого|合计|合計"
)
_STATISTICS = (
    r"mean|average|avg|median|min(imum)?|max(imum)?|st\.? ?d(ev)?|count|overall|summary"
    r"|mittelwert|durchschnitt|moyenne|promedio|media|平均"
)
_TOTAL = re.compile(rf"\W*({_TOTALS})(?!\w)", re.I)
_STATISTIC = re.compile(rf"\W*({_STATISTICS})(?!\w)", re.I)


def labels_a_summary(cell: str, first_in_column: str) -> bool:
    """In a column of words, "max" may be a setting, so only a total counts there."""
    if _TOTAL.match(cell):
        return not _TOTAL.match(first_in_column)
    return _STATISTIC.match(cell) is not None and not first_in_column.strip()[:1].isalpha()
