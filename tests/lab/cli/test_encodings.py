"""Output survives a console or a pipe that lacks our symbols."""

import contextlib
import io
import json
import sys
from pathlib import Path

import pytest
import typer

from relay_env import RelayEnv
from relay_env.rendering.window import Window
from relay_lab.cli import app, main, output


class Terminal(io.TextIOWrapper):
    def isatty(self):
        return True


@contextlib.contextmanager
def console(encoding, kind=io.TextIOWrapper):
    """Both streams as Python sets standard output up: a character that is lacking is an error."""
    streams = [kind(io.BytesIO(), encoding, write_through=True) for _ in range(2)]
    with contextlib.redirect_stdout(streams[0]), contextlib.redirect_stderr(streams[1]):
        yield lambda: [stream.buffer.getvalue().decode(encoding) for stream in streams]


def run(encoding, *arguments, status=0):
    with console(encoding) as printed:
        with pytest.raises(SystemExit) as exit_:
            main(arguments)
        assert sys.stdout.errors == "strict"  # as it was found
    assert exit_.value.code == status
    return printed()


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_help(encoding):
    assert "Tune lambda" in run(encoding, "--help")[0]
    for command in typer.main.get_command(app).commands:
        assert f"relay-env {command}" in run(encoding, command, "--help")[0]


def test_results_lose_only_their_symbols():
    unicode, plain = (run(encoding, "solve")[0] for encoding in ("utf-8", "cp1252"))
    assert "λ" in unicode
    assert words(unicode.replace("λ", "lambda")) == words(plain)


def words(text):
    return [word for word in text.split() if any(map(str.isalnum, word))]


@pytest.mark.parametrize("encoding", ["ascii", "cp437", "cp932"])
def test_columns_line_up(encoding):
    with console(encoding) as printed, output.any_encoding():
        output.print_table([["Name", "Rate"], ["λ ≤ ∞", "1"], ["plain", "22"]])
    lines = [line.rstrip() for line in printed()[0].splitlines()]
    assert len({len(line) for line in lines if line.endswith(("Rate", "1", "22"))}) == 1


def test_users_text_in_errors_tables_and_json(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("t.csv").write_text("北,b,c\n-1,-2,-3\n", encoding="utf-8")
    links = ["--link=U1R=北", "--link=U1B=b", "--link=RB=c"]
    assert "Columns found: \\u5317, b" in run("ascii", "trace", "t.csv", status=2)[1]
    assert "column \\u5317" in run("ascii", "trace", "t.csv", *links)[0]
    as_json = json.loads(run("ascii", "trace", "t.csv", *links, "--json")[0])
    assert as_json["links"][0]["origin"] == "column 北"


def test_spinners_and_bars_in_a_terminal(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    with console("ascii", Terminal) as printed, output.any_encoding():
        with output.working("Tuning λ"):
            pass
        with output.progress_bar("Cells") as progress:
            progress(1, 2)
    assert "Tuning lambda" in printed()[1]
    assert "2/2" in printed()[1]
    assert "\\u" not in printed()[1]


def test_human_rendering_in_a_terminal(protocol, monkeypatch):
    monkeypatch.setattr(Window, "open", lambda: None)
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    env = RelayEnv(protocol=protocol, ul_buffer=float("inf"), render_mode="human")
    env.action_space.seed(0)
    with console("ascii", Terminal) as printed:
        env.reset(seed=0)
        for _ in range(30):
            env.step(env.action_space.sample())
    assert "frame 30" in printed()[0]
