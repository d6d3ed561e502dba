"""The `relay-env` command. Each subcommand imports its heavy libraries only when it runs."""

import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from relay_env import InputError, __version__
from relay_env.numerics import on_compiling
from relay_lab.cli import bench, compare, figures, solve, sweep, trace, train, watch
from relay_lab.cli.output import any_encoding, say

_COMPILING = "Compiling, once for this install and protocol."
_COMMANDS: tuple[Any, ...] = (
    solve.solve,
    train.train,
    compare.compare,
    bench.bench,
    figures.figures,
    watch.watch,
    sweep.sweep,
    trace.trace,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def _app(words: Sequence[str]) -> typer.Typer:
    """Build the application. Commands are slow to set up, so if `words` name one, add only that."""
    app = typer.Typer(
        help="Schedule a two-way wireless network with a buffer-aided relay.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        callback=_options,
    )
    for command in [each for each in _COMMANDS if each.__name__ in words[:1]] or _COMMANDS:
        app.command()(command)
    return app


app = _app([])


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, by default the one in `sys.argv`. Bad input exits with status 2."""
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # Our networks gain nothing from threads.
    # `module:name` may be in the current folder. That goes last, so that it hides no library.
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    with any_encoding(), warnings.catch_warnings(), on_compiling(lambda: say(_COMPILING)):
        warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}")
        try:
            words = sys.argv[1:] if arguments is None else list(arguments)
            # `train` reads the words from `obj`, to record the command in its run.
            _app(words)(words, prog_name="relay-env", obj=tuple(words))
        except InputError as error:
            _refuse(str(error))
        except OSError as error:
            if error.filename is None:
                raise
            _refuse(f"Cannot use {error.filename}: {error.strerror}.")


def _refuse(message: str) -> None:
    say(f"Error: {message}")
    raise SystemExit(2)
