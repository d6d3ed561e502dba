"""A study's plots and table do not pass off a doubtful figure as a good one."""

import csv
import json
from pathlib import Path

import pytest

from relay_lab import run_study

HOPS = 'protocols = "traffic-odba"\nbaselines = "hops"\neval_frames = 50000\n'


@pytest.fixture
def sweep(tmp_path, monkeypatch):
    """Runs a study, and gives its rows and the first panel of its last plot."""
    figures = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("relay_lab.studies.plots.save_figure", lambda f, _: figures.append(f))

    def run(text):
        Path("study.toml").write_text(text)
        table = run_study("study.toml", "out", workers=0).table
        return list(csv.DictReader(table.read_text().splitlines())), figures[-1].axes[0]

    return run


def test_points_that_drop_bits_are_marked(sweep):
    rows, panel = sweep(HOPS + "[grid]\nsource_buffer = [1, 2, 100]")
    assert float(rows[0]["delay"]) < float(rows[2]["delay"])
    assert {mark.xy[0]: mark.get_text() for mark in panel.texts} == {
        size: f"drops {float(row['dropped']):.1%}" for size, row in ((1, rows[0]), (2, rows[1]))
    }


def test_points_whose_queues_still_grow_are_marked(sweep):
    _, panel = sweep(HOPS + "source_buffer = inf\n[grid]\narrivals = [0.3, 1.0]")
    assert [(mark.xy[0], mark.get_text()) for mark in panel.texts] == [(1, "not settled")]


def test_a_panel_never_mixes_rates_with_delays(sweep):
    rows, panel = sweep(
        'protocols = ["odba", "traffic-odba"]\nbaselines = "paper"\neval_frames = 2000'
    )
    assert panel.get_ylabel() == "Sum rate (bit/s/Hz)"
    assert list(panel.lines[0].get_ydata()) == [float(row["sum_rate"]) for row in rows]


def test_a_percentile_that_was_stored_unchecked_is_kept_only_if_it_is_short(sweep):
    study = HOPS.replace('"hops"', '["hops", "greedy"]')
    (hops, _), _ = sweep(study)
    for path in Path("out/cells").glob("*.json"):
        stored = json.loads(path.read_text())
        if stored["result"].pop("delay_p99_at_least", None):
            stored["result"] |= {"delay_p99": 2075.0, "delay_p99_ci95_high": 2096.0}
        path.write_text(json.dumps(stored))
    (again, greedy), _ = sweep(study)
    assert (again["delay_p99"], greedy["delay_p99"]) == (hops["delay_p99"], "")
    assert "2075, may be far too low" in greedy["notes"]
