"""What commands print. Results go to standard output, and everything else to standard error."""

import codecs
import contextlib
import io
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import typer
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.text import Text

from relay_lab.report.display import fitted, text_table
from relay_lab.report.saving import json_text

if TYPE_CHECKING:
    from relay_lab.comparing import Comparison
    from relay_lab.solving import Solution
    from relay_lab.suite.benchmark import Benchmark


_SPELL_OUT = "relay_env.spell_out"  # The name that `_spell_out` is registered under.
_IN_ASCII = {
    **{"λ": "lambda", "ρ": "rho", "Ω": "Omega", "±": "+/-", "×": "x", "·": "*", "²": "^2"},
    **{"…": "...", "−": "-", "–": "-", "—": "-", "≤": "<=", "≥": ">=", "∞": "inf", "→": "->"},
    "†": "(!)",
}


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """Handle an encoding error: write our symbols in ASCII, and other characters as escapes."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    spelled = "".join(_IN_ASCII.get(sign, sign) for sign in error.object[error.start : error.end])
    return spelled.encode("ascii", "backslashreplace").decode(), error.end


codecs.register_error(_SPELL_OUT, _spell_out)


@contextlib.contextmanager
def any_encoding() -> Iterator[None]:
    """In this block, printing never fails on a character that the console or pipe lacks."""
    with contextlib.ExitStack() as restore:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                restore.callback(_set_errors, stream, stream.errors)
                _set_errors(stream, _SPELL_OUT)
        yield


def _set_errors(stream: io.TextIOWrapper, errors: str | None) -> None:
    with contextlib.suppress(OSError, ValueError):  # A pipe may have been closed by now.
        stream.reconfigure(errors=errors)


def console(stderr: bool = False) -> Console:
    """A console that prints text as it is, so that users' names are never read as markup."""
    wide = None if (sys.stderr if stderr else sys.stdout).isatty() else 200
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=wide)


def say(message: str) -> None:
    """Print a message that is not a result, on standard error."""
    print(message, file=sys.stderr)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """The first row is the header. A table that is wider than the screen is printed in parts."""
    screen = console()
    # Symbols are spelled out before the columns are measured, so that the columns line up.
    encoding = screen.encoding
    cells = [[cell.encode(encoding, _SPELL_OUT).decode(encoding) for cell in row] for row in rows]
    for part in fitted(cells, screen.width):
        print(f"{text_table(part)}\n")


def print_result(result: "Comparison | Solution | Benchmark", as_json: bool) -> None:
    """Print a result as one JSON object, or as its title, tables and notes."""
    if as_json:
        print(json_text(result.to_dict()))
        return
    title, tables, notes = result._sheet()
    print(f"{title}\n")
    for rows in tables:
        print_table(rows)
    for note in notes:
        print(note)


@contextlib.contextmanager
def working(activity: str) -> Iterator[Callable[[str], None]]:
    """A spinner. What users' code prints meanwhile goes to standard error, to keep JSON clean."""
    screen = console(stderr=True)
    spinner = "line" if screen.options.ascii_only else "dots"
    with contextlib.redirect_stdout(sys.stderr), screen.status(activity, spinner=spinner) as status:
        yield lambda detail: status.update(Text(f"{activity}: {detail}"))


@contextlib.contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on standard error. The block gets a function of the number done and the total."""
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with contextlib.redirect_stdout(sys.stderr), Progress(*columns, console=console(True)) as bar:
        task = bar.add_task(title, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
        total = bar.tasks[0].total or 1
        bar.update(task, completed=total, total=total)


@contextlib.contextmanager
def resumable(pieces: str) -> Iterator[Callable[[int, int], None]]:
    """A progress bar that, on Ctrl-C, says how to go on. `pieces` is what it counts."""
    try:
        with progress_bar(pieces) as progress:
            yield progress
    except KeyboardInterrupt:
        say(f"Stopped. Finished {pieces.lower()} are stored: run the same command to go on.")
        raise typer.Exit(130) from None
