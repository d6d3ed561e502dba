"""What commands print. Results go to standard output, and everything else to standard error."""

import contextlib
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table
from rich.text import Text

from relay_lab.report import tables
from relay_lab.report.saving import json_text

if TYPE_CHECKING:
    from relay_lab.scoring.results import Comparison


def console(stderr: bool = False) -> Console:
    """Users' names are printed as they are, never as markup."""
    wide = None if (sys.stderr if stderr else sys.stdout).isatty() else 200
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=wide)


def say(message: str) -> None:
    print(message, file=sys.stderr)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """The first row is the header."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for column, heading in enumerate(rows[0]):
        table.add_column(heading, justify="right" if column else "left", overflow="fold")
    for row in rows[1:]:
        table.add_row(*row)
    console().print(table)


def print_comparison(comparison: "Comparison", as_json: bool) -> None:
    if as_json:
        print(json_text(comparison.to_dict()))
        return
    print(tables.describe(comparison.network))
    for rows in tables.all_tables(comparison):
        print_table(rows)
    print(*tables.footnotes(comparison), sep="\n")


@contextlib.contextmanager
def working(activity: str) -> Iterator[Callable[[str], None]]:
    """A spinner. What users' code prints meanwhile goes to standard error, to keep JSON clean."""
    with contextlib.redirect_stdout(sys.stderr), console(stderr=True).status(activity) as status:
        yield lambda detail: status.update(Text(f"{activity}: {detail}"))


@contextlib.contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with contextlib.redirect_stdout(sys.stderr), Progress(*columns, console=console(True)) as bar:
        task = bar.add_task(title, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
        total = bar.tasks[0].total or 1
        bar.update(task, completed=total, total=total)
