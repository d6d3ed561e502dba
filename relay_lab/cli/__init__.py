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
from relay_lab.cli.output import any_encoding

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
    """With only the command that the words name, if any, since each takes time to set up."""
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
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # our torch networks are too small to share
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))  # for module:callable; last, so that it hides nothing
    with any_encoding(), warnings.catch_warnings(), on_compiling(_say_compiling):
        warnings.showwarning = _show_warning
        try:
            words = sys.argv[1:] if arguments is None else list(arguments)
            _app(words)(words, prog_name="relay-env", obj=tuple(words))  # a run records them
        except InputError as error:
            _refuse(str(error))
        except OSError as error:
            if error.filename is None:
                raise
            _refuse(f"Cannot use {error.filename}: {error.strerror}.")


def _say_compiling() -> None:
    print("Compiling, once for this install and protocol.", file=sys.stderr)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def _refuse(message: str) -> None:
    print(f"Error: {message}", file=sys.stderr)
    raise SystemExit(2)
