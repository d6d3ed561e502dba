"""Results show as tables, and pictures are written whatever backend a notebook has set."""

import html
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import relay_lab
from relay_env import Network
from relay_lab import compare, solve

NAME = "<img src=x> & $1$"
INLINE = "module://matplotlib_inline.backend_inline"


def test_a_comparison_shows_its_figures_and_notes_and_users_text_stays_text():
    played = compare(Network("traffic-odba"), {NAME: "greedy", "hops": "hops"}, frames=2000)
    text, page = repr(played), played._repr_html_()
    assert max(map(len, text.splitlines())) <= 100
    assert re.search(rf"^hops +analytic +{played['hops'].delay:.2f} ±", text, re.MULTILINE)
    assert f"<td>{html.escape(NAME)}</td>" in page and "<img" not in page
    assert played.notes
    for note in played.notes:
        assert note in " ".join(text.split()) and html.escape(note) in page


def test_a_solution_shows_its_figures_and_notes():
    solved = solve(Network("traffic-odba", ul_arrivals=2))
    assert re.search(rf"^Headroom .* {solved.headroom.factor:#.5g}", repr(solved), re.MULTILINE)
    assert "<td>Headroom (times these arrivals)</td>" in solved._repr_html_()
    assert all("no policy can keep up" in shown for shown in (repr(solved), solved._repr_html_()))


def run(code, backend, folder):
    variables = os.environ | {"MPLBACKEND": backend}
    return subprocess.check_output(
        [sys.executable, "-c", code], env=variables, cwd=folder, text=True
    )


@pytest.mark.parametrize("backend", ["not-installed", INLINE])
def test_a_report_needs_no_backend(backend, tmp_path):
    code = """
import os
import relay_env, relay_lab
played = relay_lab.compare(relay_env.Network("traffic-odba"), ["hops"], frames=64)
relay_lab.write_report(played, "report.html")
print(os.environ["MPLBACKEND"])
"""
    assert run(code, backend, tmp_path).strip() == backend
    assert "image/png" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_backend_that_is_installed_still_serves_the_users_own_plots(tmp_path):
    code = "import relay_lab.report.page, matplotlib; print(matplotlib.get_backend())"
    assert run(code, "svg", tmp_path).strip() == "svg"


def test_a_command_hides_a_notebooks_backend_from_other_libraries(tmp_path):
    code = """
import atexit, os, relay_lab.__main__
atexit.register(lambda: print(os.environ.get("MPLBACKEND")))
relay_lab.__main__.run("--version")
"""
    assert run(code, INLINE, tmp_path).split()[-1] == "None"


def test_every_picture_gets_matplotlib_from_the_one_module_that_guards_it():
    imports = re.compile(rb"^\s*(from|import) matplotlib", re.MULTILINE)
    sources = Path(relay_lab.__file__).parent.rglob("*.py")
    assert [path.name for path in sources if imports.search(path.read_bytes())] == ["mpl.py"]
