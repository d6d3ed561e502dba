"""No row that could be a frame is passed over in silence, whatever its id looks like."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from relay_env import InputError, Scenario
from relay_lab import import_trace

pytestmark = pytest.mark.filterwarnings("error")

LINKS = ["U1R", "U1B", "RB"]
GAINS = np.array([-6, -40, -1]) - np.arange(40)[:, None] % 7
BODY = "".join(f"{a},{b},{c}\n" for a, b, c in GAINS[:4])
SIGNS = pytest.mark.parametrize(("sign", "unit"), [(1, "db"), (-1, "path-loss")])


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(rows, delimiter=","):
    """A file of these rows, or of this text."""
    if delimiter == "xlsx":
        pd.DataFrame(rows).to_excel("t.xlsx", header=False, index=False)
        return "t.xlsx"
    if not isinstance(rows, str):
        rows = "".join(delimiter.join(map(str, row)) + "\n" for row in rows)
    Path("t.csv").write_text(rows, encoding="utf-8")
    return "t.csv"


def gains_of(source, origins, **settings):
    links = dict(zip(LINKS, origins, strict=True))
    return import_trace(source, links=links, **settings).trace.gains_db.tolist()


@SIGNS
@pytest.mark.parametrize("delimiter", [",", " ", "xlsx"])
@pytest.mark.parametrize("header", [[], [["seq", "a", "b", "c"]]], ids=["bare", "header"])
@pytest.mark.parametrize("start", [0xFD, 0xFF, 0x94])
def test_hexadecimal_row_numbers(start, header, delimiter, sign, unit):
    rows = [[f"{start + n:04x}", *sign * gains] for n, gains in enumerate(GAINS[:8])]
    assert gains_of(saved(header + rows, delimiter), [2, 3, 4], unit=unit) == GAINS[:8].tolist()


@SIGNS
@pytest.mark.parametrize("delimiter", [",", " "])
@pytest.mark.parametrize("place", [0, 2])
@pytest.mark.parametrize("odd_one", ["aa00bb11cc22", "gateway"])
def test_a_log_in_which_one_id_has_letters(odd_one, place, delimiter, sign, unit):
    ids = ["000000000101", "000000000102"]
    ids.insert(place, odd_one)
    log = [(t, id_, sign * GAINS[t, link]) for link, id_ in enumerate(ids) for t in range(40)]
    source = saved([(t, id_, "e78f135624ce", value) for t, id_, value in log], delimiter)
    assert gains_of(source, ids, id=2, value=4, unit=unit) == GAINS.tolist()
    source = saved([(id_, value) for _, id_, value in log], delimiter)
    assert gains_of(source, ids, id=1, value=2, unit=unit) == GAINS.tolist()


@pytest.mark.parametrize(("word", "first"), [("NaN", 1), ("#N/A", 1), ("-inf", 0)])
def test_a_links_file_that_starts_with_a_gap_or_an_outage_stays_in_step(word, first):
    files = [saved(f"{word}\n-2\n-3\n"), [-4, -5, -6], [-7, -8, -9]]
    assert gains_of(None, files) == [[-300, -4, -7], [-2, -5, -8], [-3, -6, -9]][first:]


def test_a_first_word_that_marks_gaps_is_no_label():
    with pytest.raises(InputError, match="'lost', which may be a gap"):
        gains_of(None, [saved("lost\n-2\n-3\n")] * 3, missing="lost")


def test_a_spreadsheets_error_in_the_first_row_is_no_comment():
    with pytest.raises(InputError, match="row 1, column 1: '#DIV/0!'"):
        Scenario(trace=saved(f"#DIV/0!,-40,-1\n{BODY}"))


def test_decimal_commas_do_not_cut_a_row_that_has_semicolons():
    files = [saved("a;-70,5\nb;-71,25\n")] * 3
    assert gains_of(None, files, value=2) == [[-70.5] * 3, [-71.25] * 3]


def test_frames_above_the_header_are_reported():
    with pytest.warns(UserWarning, match=r"could be frames: row 1 \('-6,-40,-1'\), row 2"):
        assert len(Scenario(trace=saved(f"{BODY}U1R,U1B,RB\n{BODY}")).trace.gains) == 4


@pytest.mark.parametrize("header", ["Noise,-95,\nDate,2025-01-31,\nU1R,U1B,RB", "Run,3,"])
def test_settings_above_the_header_are_not(header):
    assert gains_of(saved(f"{header}\n{BODY}"), [1, 2, 3]) == GAINS[:4].tolist()


def test_a_header_with_numbers_is_reported_unless_the_user_names_them():
    source = saved([["start", 66, 98, 60], [1, 67, 99, 61], [2, 68, 97, 62]])
    expected = [[-67, -99, -61], [-68, -97, -62]]
    assert gains_of(source, [66, 98, 60], unit="path-loss") == expected
    with pytest.warns(UserWarning, match=r"row 1 \('start,66,98,60'\)"):
        assert gains_of(source, [2, 3, 4], unit="path-loss") == expected


def test_a_first_frame_that_could_be_a_header_is_reported():
    with pytest.warns(UserWarning, match="played as a frame, though it could be a header"):
        gains_of(saved("time,101,102,103\np1,67,99,61\n"), [2, 3, 4], unit="path-loss")


@pytest.mark.parametrize(("index", "places"), [(False, [1, 2, 3]), (True, [2, 3, 4])])
def test_the_numbers_that_pandas_gives_columns_are_not_mixed_with_places(index, places):
    pd.DataFrame(GAINS).to_csv("t.csv", index=index)
    assert gains_of("t.csv", [0, 1, 2]) == GAINS.tolist()
    with pytest.raises(InputError, match="same column, by its label and by its place"):
        gains_of("t.csv", places)


@pytest.mark.parametrize("first_id", ["########", "#1"])
def test_a_first_frame_that_looks_like_a_comment_is_reported(first_id):
    rows = [[number or first_id, *gains] for number, gains in enumerate(GAINS)]
    with pytest.warns(UserWarning, match="could be frames: row 1 "):
        gains_of(saved(rows), [2, 3, 4])
