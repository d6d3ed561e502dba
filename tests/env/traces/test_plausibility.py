"""A table that is probably not what its user thinks gets one warning. Real channels get none."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from relay_env import Scenario

pytestmark = pytest.mark.filterwarnings("error")

H = "U1R,U2R,U1B,U2B,RB"
MEANS_DB = np.array([-6, -8, -40, -41, 0])
TWO_FRAMES = f"time,{H}\n0,-6,-8,-40,-41,0\n1,-6,-8,-40,-41,0\n"


def fading(rows, seed=0, k=0, rho=0):
    noise = np.random.default_rng(seed).normal(size=(rows + 500, 5, 2)) @ [1, 1j] / np.sqrt(2)
    scattered = lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise, axis=0)[500:]
    return MEANS_DB + 10 * np.log10(abs(np.sqrt(k) + scattered) ** 2 / (k + 1))


@pytest.fixture
def doubted(tmp_path):
    def load(source):
        if isinstance(source, str):
            (tmp_path / "t.csv").write_text(source)
            source = tmp_path / "t.csv"
        with pytest.warns(UserWarning) as caught:
            trace = Scenario(trace=source).trace
        assert len(caught) == 1
        assert trace.notes
        assert all(note in str(caught[0].message) for note in trace.notes)
        return trace

    return load


@pytest.mark.parametrize(
    ("source", "evidence"),
    [
        (f"{H}\n1e-6,2e-6,1e-8,1e-8,1e-5\n", "look linear"),
        (10 ** (fading(300) / 10), "look linear"),
        (10 ** (fading(300) / 20), "look linear"),
        (np.c_[fading(300)[:, :4], 10 ** (fading(300)[:, 2] / 10)], "look linear.*RB"),
        (30 - fading(300, k=10), "path-loss"),
        (20 + fading(300), "snr"),
        (fading(101).T, "50 users.*transpose"),
        (np.c_[np.arange(50) / 10 + 0.1, fading(50)[:, 1:]], "Column 1.*time"),
        (np.r_[fading(4), [fading(4).sum(axis=0)]], "last row, 4, is the sum"),
        (np.r_[fading(40), [fading(40).mean(axis=0).round(2)]], "last row, 40, is the mean"),
        (f"{H}\n-6,-8,-40,-41,0\n" + "-6,,-40,-41,0\n" * 9, r"gaps in U2R \(90%\)"),
    ],
    ids=range(11),
)
def test_units_and_shapes(doubted, source, evidence):
    assert re.search(evidence, " ".join(doubted(source).notes))


@pytest.mark.parametrize("glitch", [0, 42])
def test_a_glitch_is_named_with_its_row_and_its_effect(doubted, glitch):
    usual = "-70,-70,-90,-90,-60\n"
    trace = doubted(f"{H}\n{usual * 30}-70,{glitch},-90,-90,-60\n{usual * 69}")
    assert f"U2R has {glitch} in row 32" in trace.notes[0]
    assert f"from -70.0 to {glitch - 20:.1f} dB" in trace.notes[0]  # one row in a hundred
    assert trace.gains_db[30, 1] == glitch


def test_two_glitches_and_zeros_for_lost_packets(doubted):
    gains = (fading(1000) - 50).round()
    gains[[10, 500], 0] = 5, 42
    gains[::3, 3] = 0
    (note,) = doubted(gains).notes
    assert "U1R has 5, 42 in row 10, 500" in note
    assert "U2B has 0 in row 0, 3, 6, 9, 12 and 329 more" in note


@pytest.mark.parametrize(
    "footer", ["Total,-12,-16,-80,-82,0", "\nMean:,-6,-8,-40,-41,0", "End of log,,,,,", "(2 rows)"]
)
def test_a_footer_is_no_frame(doubted, footer):
    trace = doubted(TWO_FRAMES + footer)
    assert trace.gains_db.tolist() == [MEANS_DB.tolist()] * 2
    assert f"row {4 + footer.count(chr(10))} " in trace.notes[0]


def test_a_footer_in_a_data_frame(doubted):
    frame = pd.DataFrame(fading(20), columns=H.split(","))
    frame.loc["Total"] = frame.sum()
    for source in frame, frame.reset_index():
        assert doubted(source).gains_db.tolist() == fading(20).tolist()


@pytest.mark.parametrize("rows", [5, 30, 3000])
@pytest.mark.parametrize(("k", "rho"), [(0, 0), (0, 0.99), (10, 0), (100, 0.9)])
def test_fades_and_outages_raise_no_doubt(rows, k, rho):
    for seed in range(10):
        clear = fading(rows, seed, k, rho)
        tables = [clear, (clear - 60).round()]
        spell = np.arange(rows)[:, None] / rows
        scattered = np.random.default_rng(seed).random(clear.shape)
        for blocked in (spell > 0.6, abs(spell - 0.5) < 0.2, scattered < 0.2):
            tables += [np.where(blocked, floor, clear) for floor in (clear - 45, -130, -200, -300)]
        if rows > 1000:  # blocked nearly all the time
            tables += [clear - 60 * (spell > 0.01), clear - 60 * (scattered > 0.01)]
        if rows > 5:
            tables.append(np.where(spell > 0.3, -120, MEANS_DB))
        for table in tables[: None if rows > 5 else 2]:
            assert Scenario(trace=table).trace.notes == ()


def test_notes_belong_to_the_source_and_survive_pickling(doubted):
    noted = doubted(TWO_FRAMES + "Total,-12,-16,-80,-82,0")
    clean = Scenario(trace=noted.gains_db.copy()).trace
    assert clean == noted
    assert clean.gains_db is noted.gains_db
    assert clean.notes == pickle.loads(pickle.dumps(clean)).notes == ()
    notes, stored = noted.notes, pickle.dumps(noted)
    del noted
    assert pickle.loads(stored).notes == notes
    assert doubted(TWO_FRAMES + "Sum,-12,-16,-80,-82,0").notes[0] == notes[0].replace(
        "Total", "Sum"
    )
