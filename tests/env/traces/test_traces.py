import copy
import pickle

import gymnasium
import numpy as np
import pytest

from relay_env import InputError, RelayEnv, RelayVectorEnv, Scenario

CLEAN = "time,RB,U1B,U1R,note\n0,-1.5,-20,-3,a\n1,-2.5,-21,-4,b\n2,-3.5,-22,-5,c\n"
GAINS_DB = [[-3, -20, -1.5], [-4, -21, -2.5], [-5, -22, -3.5]]


def load(tmp_path, data):
    (tmp_path / "trace.csv").write_bytes(data.encode() if isinstance(data, str) else data)
    return Scenario(trace=tmp_path / "trace.csv").trace.gains_db


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace("-1.5", '"-1,5"'),
        CLEAN.lower(),
        CLEAN.replace("-", "−"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", "\n\n,,,,\n"),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("U1R", "U1-R (dB)").replace(",a", ',"two\nlines, é"').encode("cp1252"),
        'Drive test; "site 4\n\n' + CLEAN,
    ],
)
def test_files_as_spreadsheets_save_them(tmp_path, data):
    assert load(tmp_path, data).tolist() == GAINS_DB


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (CLEAN.replace("-21", "lost"), "row 3, column U1B: 'lost'"),
        (CLEAN.replace("-21", "inf"), "row 3, column U1B"),
        (CLEAN.replace("-21", "1_0"), "row 3, column U1B"),
        (CLEAN.replace("-22", "5000"), "row 4, column U1B: '5000'"),
        ("title\n" + CLEAN.replace("-4,b", '"1,2.3",b'), "row 4, column U1R"),
        (CLEAN.replace("-20", ""), "row 2, column U1B.*no earlier value"),
        (CLEAN.replace(",-5,c", ""), "row 4, column U1R.*ends"),
        (CLEAN.replace("-2.5", "-2,5"), "row 3, column 6.*Decimal commas"),
        (CLEAN.replace(",b", ',"b'), "row 3.*quotation"),
        (CLEAN.replace("note", "rb"), "RB appears twice"),
        (CLEAN.replace("note", "U2R"), "need the column U2B"),
        (CLEAN.split("\n")[0], "no rows"),
        ("", "no header"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_malformed_files_name_row_column_and_cause(tmp_path, data, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, data)


@pytest.mark.parametrize(
    "array", [np.zeros((3, 4)), np.zeros(5), [[0, np.inf, 0]], [["a"]], [[1j] * 3]]
)
def test_malformed_arrays(array):
    with pytest.raises(InputError, match="trace"):
        Scenario(trace=array)


def test_gaps_hold_the_last_value_with_one_warning_and_one_copy(tmp_path):
    (tmp_path / "gaps.csv").write_text("t,U1R,U1B,RB\n0,-1,-2,-3\n1,,-5,\n2,,,\n")
    with pytest.warns(UserWarning, match="5 empty") as caught:
        envs = gymnasium.make_vec(
            "relay_env:RelayODBA-v0", 3, "sync", trace=str(tmp_path / "gaps.csv")
        )
    assert len(caught) == 1
    first, *others = (scenario.trace for scenario in envs.get_attr("scenario"))
    assert first.gains_db.tolist() == [[-1, -2, -3], [-1, -5, -3], [-1, -5, -3]]
    assert all(
        other is first
        for other in [*others, copy.deepcopy(first), pickle.loads(pickle.dumps(first))]
    )


@pytest.mark.parametrize(("span", "rows"), [((0, 1), range(10)), ((0.7, 1), range(7, 10))])
def test_episodes_start_at_a_seeded_row_and_wrap(protocol, span, rows):
    trace = -np.arange(10.0)[:, None] * np.ones(5)
    envs = RelayVectorEnv(200, protocol=protocol, trace=trace, trace_span=span)
    envs.reset(seed=0)
    seen = [(envs.gains[:, 0], envs.step(envs.action_space.sample()))[0] for _ in range(70)]
    played = np.round(-10 * np.log10(seen)).astype(int)
    assert set(played[0]) == set(rows)
    assert (played == rows[0] + (played[0] - rows[0] + np.arange(70)[:, None]) % len(rows)).all()


def test_the_callers_array_is_copied():
    array = np.zeros((4, 5))
    env = RelayEnv(trace=array)
    array -= 10
    env.reset()
    assert env.gains.tolist() == [1] * 5
