"""The manual as Markdown: its examples run, its commands exist, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[2]
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
}
NEEDS_OTHER_LIBRARIES = "docs/tools.md"  # `make test-tools` runs that page
# A last cell for a page, which checks more closely than its rounded figures can.
CLOSER_CHECKS = {"README.md": "assert 0.95 < comparison['paper'].share_of_optimum < 0.96"}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page], re.S | re.M)


@pytest.fixture(scope="module")
def run_in_a_kernel():
    """Runs code cells with no variables left from earlier ones, and gives each one's outputs.

    The pages share a kernel, so that libraries are imported and networks are solved only once.
    """
    client = NotebookClient(nbformat.v4.new_notebook(), timeout=900)

    def run(sources, folder):
        start = f"import os; os.chdir({str(folder)!r})\n%reset -f"
        cells = client.nb.cells = list(map(nbformat.v4.new_code_cell, [start, *sources]))
        return [client.execute_cell(cell, place).outputs for place, cell in enumerate(cells)][1:]

    with client.setup_kernel():
        yield run


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python") and page != NEEDS_OTHER_LIBRARIES]
)
def test_a_pages_python_runs_and_prints_what_it_says(page, tmp_path, run_in_a_kernel):
    sources = [*blocks(page, "python"), CLOSER_CHECKS.get(page, "")]
    for source in sources:
        if file_name := re.match(r"# (\w+\.py)\n", source):
            (tmp_path / file_name[1]).write_text(source, encoding="utf-8")
    # In a fresh Python, only an import or the prefix "relay_env:" registers the ids.
    assert not re.match(r'(?s)((?!relay_).)*"Relay', "".join(sources))
    for source, outputs in zip(sources, run_in_a_kernel(sources, tmp_path), strict=True):
        printed = "".join(output.get("text", "") for output in outputs).splitlines()
        promised = re.findall(r"^print\(.*\)  # ([A-Z]?\d.*)", source, re.M)
        assert set(promised) <= set(printed)
        assert "failed" not in str(outputs).lower()  # `bench` shows a failed run, and goes on


def test_the_notebook_ends_with_a_plot(tmp_path, run_in_a_kernel):
    notebook = nbformat.read(ROOT / "docs/first-steps.ipynb", as_version=4)
    last_rates = "print(comparisons[2].optimum, comparisons[2]['learned'].sum_rate)"
    sources = [cell.source for cell in notebook.cells if cell.cell_type == "code"]
    *_, (plot,), (rates,) = run_in_a_kernel([*sources, last_rates], tmp_path)
    assert "image/png" in plot.data
    assert list(map(float, rates.text.split())) == pytest.approx([3.957, 3.957], rel=0.005)


def test_its_commands_have_those_flags(cli):
    """An unknown command or flag is refused before `--help` is looked at."""
    assert "No such option" in cli.error("solve", "--buffer", "--help")
    script = "".join(block for page in PAGES for block in blocks(page, "sh")).replace("\\\n", "")
    for command in re.findall(r"^relay-env (.*)", script, re.M):
        cli(*shlex.split(command, comments=True), "--help")


@pytest.mark.parametrize("page", PAGES)
def test_its_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", PAGES[page])
    assert [link for link in links if not ((ROOT / page).parent / link).exists()] == []
