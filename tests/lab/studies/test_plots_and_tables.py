"""A study's plots and tables show what its rows hold. The cells' figures here are made up."""

import csv
import dataclasses
import re
import shutil
import subprocess
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

from relay_agents.runs.folder import remove_results
from relay_env import InputError, Network, SystemModel, Transmission
from relay_lab import compare, run_study, save_comparison
from relay_lab.studies.columns import figure_columns
from relay_lab.studies.spec import read_study

STUDY = {"protocols": "selection", "baselines": ["optimal", "greedy"], "grid": {"rate": [4, 1, 2]}}
NAME = "R&D 5%_a $x$"


def with_interval(name, value, margin):
    prefix = "" if name == "sum_rate" else f"{name}_"
    ends = max(value - margin, 0), value + margin
    return {name: value, f"{prefix}ci95_low": ends[0], f"{prefix}ci95_high": ends[1]}


def made_up(cell, _):
    """`optimal` earns the rate, plus a tenth of the seed. `greedy` earns 0.5 in every cell."""
    rate = cell.scenario.system_model.parameters["rate"]
    earned = rate + cell.seed / 10 if cell.policy == "optimal" else 0.5
    if rate == 3:
        raise InputError("No policy keeps the limits.")
    return (
        dict.fromkeys(figure_columns(0))
        | with_interval("sum_rate", earned, 0.01)
        | with_interval("objective", earned, 0.01)
        | with_interval("delay", 2 * earned, 0.25)
        | with_interval("outage", max(rate - 1, 0) / 100, 0.001)
        | with_interval("means_a/b $", earned, 0.125)
        | {"optimum": rate + 0.5, "optimum_error": 0.001, "delay_settled": True, "notes": ""}
        | {"within_limits": not (cell.policy == "optimal" and rate == 4), "track": "analytic"}
    )


@pytest.fixture(autouse=True)
def cells(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("relay_lab.studies.cells.Cell.play", made_up)


@pytest.fixture
def drawn(monkeypatch):
    """Runs a study with one plot, or the default one, and gives that figure without saving it."""
    figures = []
    for module in ("paper_plots", "plots"):
        target = f"relay_lab.studies.{module}.save_figure"
        monkeypatch.setattr(target, lambda figure, *_, **__: figures.append(figure))

    def draw(plot, **changes):
        run_study(STUDY | {"plots": [plot] if plot else []} | changes, "out", 0)
        return figures[-1]

    return draw


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def points(axes, marker):
    lines = [line for line in axes.lines if line.get_marker() == marker]
    return [tuple(xy) for line in lines for xy in line.get_xydata() if np.isfinite(xy).all()]


def text_of(name):
    return Path("out", name).read_text(encoding="utf-8")


def test_the_optimum_is_a_line_and_a_broken_limit_is_marked(drawn):
    figure = drawn({"x": "Rate", "y": "sum rate"})
    (axes,) = figure.axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Rate (bit/s/Hz)", "Sum rate (bit/s/Hz)")
    assert points(axes, "o") == [(1, 1), (2, 2), (4, 4)]
    assert points(axes, "None") == [(1, 1.5), (2, 2.5), (4, 4.5)]
    assert points(axes, "x") == [(4, 4)]
    assert legend(figure) == ["optimal", "greedy", "Optimum", "Breaks a limit of the model"]
    assert "| 4 | optimal † | 4.000 ±0.010 | 4.500 ±0.001 |" in text_of("results.md")
    assert text_of("results.md").count("optimal †") == text_of("results.md").count("| 4 | optimal")
    assert r"optimal \dag{}" in text_of("results.tex") and "† Breaks a" in text_of("results.md")
    default = drawn(None)
    assert [(mark.xy, mark.get_text()) for mark in default.axes[0].texts] == [((4, 4), "†")]
    assert "† Breaks a limit" in default.get_suptitle()


def test_a_model_with_no_rate_gets_the_optimum_only_on_its_objective(drawn, monkeypatch):
    blank = dict.fromkeys(["sum_rate", "ci95_low", "ci95_high", "ceiling"])
    monkeypatch.setattr("relay_lab.studies.cells.Cell.play", lambda *cell: made_up(*cell) | blank)
    assert "Optimum" in legend(drawn({"x": "rate", "y": "objective"}))
    assert "Optimum" not in legend(drawn({"x": "rate", "y": "delay"}))
    assert drawn(None).axes[0].get_ylabel() == "Objective (reward)"
    assert "Sum rate" not in text_of("results.md")
    with pytest.warns(UserWarning, match="sum_rate_by_rate is not drawn"):
        drawn({"x": "rate", "y": "sum_rate"})


def test_no_outage_seen_is_an_upper_limit_on_a_log_axis(drawn):
    figure = drawn({"x": "rate", "y": "outage", "log": True}, baselines="greedy", seeds=[0, 1])
    (axes,) = figure.axes
    assert axes.get_yscale() == "log" and "95% upper limit" in legend(figure)
    assert points(axes, "o") == [(2, 0.01), (4, 0.03), (1, 0.001)]
    assert [arrow.xy for arrow in axes.texts] == [(1, 0.001)]
    assert "| 1 | greedy | below 0.001 |" in text_of("results.md")


def test_two_figures_have_intervals_on_both_axes_and_a_fixed_policy_is_one_point(drawn):
    figure = drawn({"x": "delay", "y": "means_a/b $"})
    (axes,) = figure.axes
    assert axes.get_ylabel() == r"Mean a/b \$"
    bars = [each.get_segments()[0].tolist() for each in axes.collections]
    assert bars[:2] == [[[1.75, 1], [2.25, 1]], [[2, 0.875], [2, 1.125]]]
    assert [(text.xy, text.get_text()) for text in axes.texts] == [((1, 0.5), "greedy")]
    assert "Optimum at Rate = 4" in legend(drawn({"x": "delay", "y": "objective"}))


def test_seeds_are_pooled_by_students_interval(drawn):
    (axes,) = drawn({"x": "rate", "y": "sum_rate"}, seeds=[0, 1, 2]).axes
    margin = 4.3027 * 0.1 / 3**0.5  # t for two degrees of freedom, and a deviation of 0.1
    assert axes.collections[0].get_segments()[0][:, 1] == pytest.approx(
        [1.1 - margin, 1.1 + margin], abs=1e-4
    )
    assert "| 1 | optimal | 1.100 ±0.249 |" in text_of("results.md")
    assert "| 1 | greedy | 0.500 ±0.010 |" in text_of("results.md")


@pytest.mark.parametrize(("sizes", "panels", "lines"), [([4, 8], 1, 4), ([4, 5, 6, 7, 8], 5, 2)])
def test_other_fields_become_lines_and_then_panels(drawn, sizes, panels, lines):
    figure = drawn({"x": "rate", "y": "delay"}, grid={"rate": [1, 2], "relay_buffer": sizes})
    assert (len(figure.axes), len(legend(figure))) == (panels, lines)
    handles = figure.legends[0].legend_handles
    assert len({(each.get_marker(), each.get_fillstyle()) for each in handles}) == lines


def test_plots_are_a_column_wide_safely_named_and_only_ours_are_replaced():
    plots = [{"x": "rate", "y": "means_a/b $", "log": log} for log in (False, True)]
    run_study(STUDY | {"plots": plots}, "out", 0)
    names = sorted(path.stem for path in Path("out").glob("*.pdf"))
    assert names == ["means_a_b___by_rate", "means_a_b___by_rate_2"]
    pdf = Path("out", f"{names[0]}.pdf").read_bytes()
    assert b"/MediaBox [ 0 0 250.56 " in pdf and b"/Type3" not in pdf
    with Image.open(f"out/{names[0]}.png") as image:
        assert image.width == pytest.approx(3.5 * 300, rel=0.01)
    Path("out/kept_by_me.pdf").write_bytes(pdf)
    Figure().savefig("out/delay_by_rate.png")
    with pytest.raises(InputError, match="did not write it"):
        run_study(STUDY | {"plots": {"x": "rate", "y": "delay"}}, "out", 0)
    run_study(STUDY | {"plots": {"x": "rate", "y": "outage"}}, "out", 0)
    names = sorted(path.stem for path in Path("out").glob("*.pdf"))
    assert names == ["kept_by_me", "outage_by_rate"]


@pytest.mark.parametrize(
    ("plot", "message"),
    [
        ({"x": "rate", "y": "outages"}, "Did you mean 'outage'"),
        ({"x": "relay_buffer", "y": "outage"}, "Unknown column for x"),
        ({"x": "rate"}, "y = None"),
        ({"x": "rate", "y": "outage", "log": "z"}, "Unknown log"),
        ({"x": "policy", "y": "outage", "log": "x"}, "a log axis needs"),
        ({"x": "rate", "y": "outage", "seeds": 3}, "above the first"),
        ("outage", r"under a \[\[plots\]\] line"),
    ],
)
def test_a_bad_plot_is_refused_before_any_work(plot, message):
    with pytest.raises(InputError, match=message):
        run_study(STUDY | {"plots": [plot]}, "out", 0)
    assert not Path("out").exists()


def test_an_unknown_mean_costs_no_cell_and_no_table():
    with pytest.raises(InputError, match="Unknown column 'means_c'"):
        run_study(STUDY | {"plots": {"x": "rate", "y": "means_c"}}, "out", 0)
    assert len(list(Path("out/cells").iterdir())) == 6 and "optimal" in text_of("results.tex")


def test_every_column_of_a_real_study_can_be_asked_for(monkeypatch, tmp_path):
    monkeypatch.undo()
    study = {"protocols": "traffic-odba", "baselines": "hops", "eval_frames": 256}
    with run_study(study, tmp_path, 0).table.open(encoding="utf-8") as file:
        columns = next(csv.reader(file))
    plots = read_study(study | {"plots": [{"x": "seed", "y": name} for name in columns]}).plots
    assert [plot.y for plot in plots] == columns and "u2_dl_delay_ci95_low" in columns


def test_a_real_model_with_a_limit(monkeypatch, tmp_path):
    """Waiting costs 1, so with sending in at most a share s of the frames the optimum is s - 1."""
    monkeypatch.undo()

    @dataclasses.dataclass
    class Rationed(SystemModel):
        share: float = 0.5
        variables: ClassVar = {"age": range(2)}
        at_most = property(lambda self: {"sent": self.share})

        def transmissions(self, snr, state):
            yield Transmission("wait", cost=1)
            yield Transmission("send", on_success={"age": 0}, measures={"sent": 1})

    study = {"baselines": "optimal", "eval_frames": 4096, "grid": {"share": [0.25, 0.5]}}
    study["plots"] = {"x": "means_sent", "y": "objective"}
    run_study(study, tmp_path, 0, system_model=Rationed, policies={"always": lambda _: 1})
    lines = (tmp_path / "results.md").read_text(encoding="utf-8").splitlines()
    assert "| Share | Policy | Objective (reward) | Mean sent |" in lines[3]
    assert any(line.startswith("| 0.25 | always † |") and "-0.750 ±" in line for line in lines)
    (note,) = [line for line in lines if line.startswith("- share 0.25, always:")]
    assert "breaks the limit" in note and "no regret" in note  # Its sentences stay together.
    assert (tmp_path / "objective_by_means_sent.pdf").exists()


def test_a_failed_cell_is_in_the_tables(drawn):
    drawn(None, grid={"rate": [1, 3]})
    assert "| 3 | greedy | failed |" in text_of("results.md")
    assert "- rate 3: Failed: No policy keeps the limits." in text_of("results.md")


def test_a_users_own_tables_are_left_alone(drawn, without_charts):
    comparison = compare(Network(), {NAME: "greedy"}, frames=64, regret=False)
    Path("out").mkdir()
    Path("out/results.md").write_text("mine")
    with pytest.warns(UserWarning, match=r"results\.md is .* left as it is"):
        save_comparison(comparison, "out")
    assert r"R\&D 5\%\_a \$x\$ & " in text_of("results.tex")
    remove_results(Path("out"))
    assert [path.name for path in Path("out").iterdir()] == ["results.md"]
    with pytest.warns(UserWarning, match=r"results\.md is .* left as it is"):
        drawn(None)
    remove_results(Path("out"))
    assert text_of("results.md") == "mine" and "optimal" in text_of("results.tex")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="It needs LaTeX.")
def test_a_long_table_with_awkward_names_fits_its_pages(drawn):
    drawn(None, name=NAME, policies={NAME: "max-link"}, grid={"rate": np.arange(1, 41) / 10})
    start = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
    Path("paper.tex").write_text(start + r"\input{out/results}\end{document}")
    subprocess.run(["pdflatex", "-halt-on-error", "paper"], check=True, capture_output=True)
    assert not re.search("Float too large|Overfull", Path("paper.log").read_text("latin-1"))
    named = re.findall(r"^([\d.]+) & R\\&D 5\\%\\_a \\\$x\\\$ &", text_of("results.tex"), re.M)
    assert len(set(named)) == 40
