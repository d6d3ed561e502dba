"""Allowances for the study and benchmark folders that earlier releases wrote.

The first release (eb49570) and the second (f562b2c) both call themselves 0.1.0. So a stored
result is recognised by the entries that it lacks, and never by its version.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from relay_agents import load_recipe
from relay_agents.storage import is_unsigned_plot
from relay_lab.scoring import network_notes
from relay_lab.studies.cells import Cell, Result

# The figures in the first release's table. They keep their places, and later columns follow.
FIRST_RELEASE_COLUMNS = (
    *("sum_rate", "ci95_low", "ci95_high", "share_of_optimum", "objective", "objective_ci95_low"),
    *("objective_ci95_high", "regret", "regret_ci95_low", "regret_ci95_high", "ul_rate", "dl_rate"),
    *("mean_queue", "delay", "relayed_delay", "optimum", "ceiling", "frames"),
)
_NO_NOTES = (
    "Stored by relay-env 0.1.0, with that version's recipes. It kept no notes on the figures, so "
    "the delay may not have settled. Delete the cell's file to compute it again."
)
_NOISE_ALONE = (
    "Stored before relay-env 0.3.0. Its intervals cover sampling noise alone, so its delay and "
    "regret may be further off, and at a high SNR its optimal may not be optimal. Delete the "
    "cell's file to compute it again."
)
# Any run can measure a delay of this many frames, which is half of the shortest traffic warm-up.
_ALWAYS_MEASURABLE = 512
_FALSE_CLAIM = ": its percentile errs high"  # The second release's notes said this wrongly.


def first_release_key(cell: Cell, general_recipe: dict[str, Any] | None) -> str:
    """The cell's key in the first release, which never stopped a training early.

    Args:
        cell: The cell as it is today.
        general_recipe: Its recipe without the changes for particular kinds of network, which
            the first release did not have.
    """
    recipe = general_recipe and general_recipe | {"patience": 0}
    return dataclasses.replace(cell, recipe=recipe).key()


def is_from_first_release(result: Result) -> bool:
    return "notes" not in result


def with_track_and_notes(result: Result, cell: Cell) -> Result:
    """A stored result, with the two entries that the first release did not store."""
    if not is_from_first_release(result):
        return result
    track = load_recipe(cell.policy, cell.recipe).track if cell.recipe else "analytic"
    known = network_notes.on_scenario(cell.scenario, [cell.policy])
    kept = [note for note in known if note not in cell.trace_notes]
    return result | {"track": track, "notes": " ".join([*kept, _NO_NOTES])}


def is_first_release_plot(path: Path, columns: Sequence[str]) -> bool:
    """Whether the first release, which signed no plots, drew this beside a table of `columns`."""
    # Only the first release wrote tables without a column of notes. Beside a later table, an
    # unsigned plot is the user's own.
    return "notes" not in columns and is_unsigned_plot(path)


def with_note_on_intervals(row: dict[str, Any]) -> dict[str, Any]:
    """Add a note to a row from a release whose intervals counted only sampling noise."""
    if "sum_rate" not in row or "mean_queue_ci95_low" in row:  # Those releases had no such column.
        return row
    return row | {"notes": f"{row['notes']} {_NOISE_ALONE}".strip()}


def without_unchecked_percentile(row: dict[str, Any]) -> dict[str, Any]:
    """Blank a 99th percentile of delay from the second release, unless it is safely short.

    That release did not check that a run was long enough to measure its longest delays. Results
    that had the check contain `delay_p99_at_least`.
    """
    if "delay_p99_at_least" in row or row.get("delay_p99") is None:
        return row
    if row["delay_settled"] and row["delay_p99_ci95_high"] <= _ALWAYS_MEASURABLE:
        return row
    note = (
        f"The stored 99th percentile of delay, {row['delay_p99']:.0f}, may be far too low, so it "
        "is left out. Delete the cell's file to compute it again."
    )
    blank = dict.fromkeys(["delay_p99", "delay_p99_ci95_low", "delay_p99_ci95_high"])
    return row | blank | {"notes": f"{row['notes'].replace(_FALSE_CLAIM, '')} {note}".strip()}


def is_second_release_run(run: Mapping[str, Any]) -> bool:
    """Whether the second release stored this run of a user's trainer.

    Such a run has digests of the trainer's files, but none of its code in memory. Its count of
    frames leaves out copied environments and other processes.
    """
    return "code" not in run
