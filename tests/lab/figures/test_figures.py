"""The slow sweeps run on fewer points here, chosen where there are reference values."""

import csv
from pathlib import Path

import pytest

from relay_lab.figures import buffers, sum_rates


def rows_of(name):
    assert Path(f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")
    assert Path(f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
    with Path(f"figures/{name}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file, quoting=csv.QUOTE_NONNUMERIC))


def test_timeline_and_shares(cli):
    assert len(cli.json("figures", "--only=2,5,6")["files"]) == 9
    benchmark = [row for row in rows_of("figure2") if row["protocol"] == "round-robin"]
    for row in benchmark:
        assert {row["sender"], row["receiver"]} <= {"R", "B", f"U{(row['frame'] - 1) % 2 + 1:.0f}"}
    assert len({row["frame"] for row in benchmark}) == 10
    decoupled = [row["percent"] for row in rows_of("figure5") if row["frames"] == "Decoupled"]
    assert decoupled == pytest.approx([26, 2, 69, 65], abs=1)
    shares = {(row["preset"], row["frames"]): row["percent"] for row in rows_of("figure6")}
    assert (shares["femto", "T1"], shares["pico", "T2"]) == pytest.approx((52, 44), abs=1)


def test_figure_3_crosses_where_the_paper_says(cli, monkeypatch):
    monkeypatch.setattr(sum_rates, "_BACKHAULS_DB", (-45,))
    monkeypatch.setattr(sum_rates, "_DIRECT_GAINS_DB", (-23, -22))
    cli("figures", "--only=3")
    rates = [
        row[f"{name}_paper_optimum"]
        for row in rows_of("figure3")
        for name in ("odba", "round-robin")
    ]
    assert rates == pytest.approx([3.687, 3.691, 3.899, 3.854], abs=0.002)


def test_buffer_figures(cli, monkeypatch):
    monkeypatch.setattr(buffers, "_PROTOCOLS", ("odba",))
    monkeypatch.setattr(buffers, "_SIZES", (2, 5, 10))
    monkeypatch.setattr(buffers, "_PENALTIES", (0.03, 0.2))
    cli("figures", "--only=7,delay")
    rows = rows_of("figure7")
    assert [row["optimum"] for row in rows[:3]] == pytest.approx([2.2097, 2.8833, 3.2216], rel=2e-3)
    assert [(row["ul_buffer"], row["dl_buffer"]) for row in rows[::3]] == [(2, 2), (2, 10), (10, 2)]
    mild, harsh = rows_of("delay")[:2]
    assert mild["delay"] > harsh["delay"]
    assert mild["sum_rate"] > harsh["sum_rate"]
