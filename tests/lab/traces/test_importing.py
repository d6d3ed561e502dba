"""`import_trace` and `relay-env trace`. Expected values are worked by hand, or by pandas."""

import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from relay_env import InputError, Network, Scenario
from relay_lab import compare, import_trace

pytestmark = pytest.mark.usefixtures("hasty")

LINKS = ["U1R", "U1B", "RB"]
GAINS = np.array([[-10.0, -40, 0], [-20, -30, -10], [-10, -50, -20]])
H = 10 ** (GAINS / 20) * np.exp(1j * np.arange(9).reshape(3, 3))
RADIOS = {"ue_power_dbm": 10, "relay_power_dbm": 30, "noise_dbm": -5}
POWERS = np.array([10, 10, 30])
FOOTED = "t,U1R,U2R,U1B,U2B,RB\n" + "0,-6,-8,-40,-41,0\n" * 4 + "Total,-24,-32,-160,-164,0\n"
LONG = {"links": dict(zip(LINKS, "abc", strict=True)), "id": "node", "time": "t"}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(content, name="in.csv"):
    Path(name).write_text(content, encoding="utf-8")
    return name


def gains_of(*source, **settings):
    return import_trace(*source, **settings).trace.gains_db


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("unit", "values", "settings"),
    [
        ("db", GAINS, {}),
        ("path-loss", -GAINS, {}),
        ("dbm", GAINS + POWERS, {}),
        ("dbm", GAINS + 4, {"tx_power_dbm": 4}),
        ("dbm", GAINS + np.arange(3), {"tx_power_dbm": [0, 1, 2]}),
        ("mw", 10 ** ((GAINS + POWERS) / 10), {}),
        ("watt", 10 ** ((GAINS + POWERS) / 10) / 1000, {}),
        ("snr", GAINS + POWERS + 5, {}),
        ("snr-linear", 10 ** ((GAINS + POWERS + 5) / 10), {}),
        ("linear", abs(H) ** 2, {}),
        ("amplitude", abs(H), {}),
        ("complex", H, {}),
    ],
)
def test_units_from_an_array_and_from_text(unit, values, settings):
    pd.DataFrame(values, columns=LINKS).to_csv("in.csv")
    for source in values, "in.csv":
        imported = import_trace(source, unit=unit, **RADIOS, **settings)
        assert imported.trace.gains_db == pytest.approx(GAINS)
    mean_db = 10 * np.log10([0.21 / 3, 0.00111 / 3, 1.11 / 3])
    assert [link.mean_snr_db for link in imported.links] == pytest.approx(mean_db + POWERS + 5)


@pytest.mark.filterwarnings("error")
def test_snrs_above_the_powers_raise_no_doubt_when_converted_or_played():
    source = written("U1R,U1B,RB\n25,22,23\n27,21,24\n24,23,22\n")
    expected = [[5, 2, 3], [7, 1, 4], [4, 3, 2]]  # femto sends at 20 dBm, over noise at 0 dBm
    assert gains_of(source, unit="snr", out="t.csv").tolist() == expected
    assert Scenario(trace="t.csv").trace.gains_db.tolist() == expected


@pytest.mark.parametrize(
    ("unit", "values", "remedy"),
    [
        ("snr", GAINS + 50, "--noise-dbm"),
        ("dbm", GAINS + 50, "--tx-power-dbm"),
        ("dbm", 10 ** (GAINS / 10), "--unit mw"),
        ("path-loss", GAINS, "such as db, snr or linear"),
        ("linear", GAINS + 60, "such as db, path-loss or snr"),
    ],
)
def test_a_doubt_never_advises_the_unit_that_was_given(unit, values, remedy):
    with pytest.warns(UserWarning, match=remedy):
        import_trace(values, unit=unit)


def test_complex_values_as_matlab_writes_them_and_in_two_columns():
    source = written("a,re,im,c\n0.06 - 0.08i,0.003,0.004,0\n")
    gains = gains_of(source, links={"U1R": "a", "U1B": "re+im", "RB": 4}, unit="complex")
    assert gains[0] == pytest.approx([-20, 20 * np.log10(0.005), -300])


def test_missing_values_are_gaps_and_a_ragged_start_is_dropped():
    source = written("a b c\n-1 0 -3\n-200.0 -5 lost\n-7 -999 -9\n- -2 NaN\n")
    links = dict(zip(LINKS, "ABC", strict=True))
    imported = import_trace(source, links=links, missing=[0, -200, "-999", "lost"], out="t.csv")
    held = [[-1, -5, -3], [-7, -5, -9], [-7, -2, -9]]
    assert (imported.trace.gains_db.tolist(), imported.rows, imported.gaps) == (held, 3, 3)
    assert "first 1 frame" in " ".join(imported.remarks)
    with pytest.warns(UserWarning, match="3 empty"):
        assert Scenario(trace="t.csv").trace == imported.trace


@pytest.mark.parametrize("start", [0, 1_700_000_000])
def test_a_long_table_is_binned_as_pandas_bins_it(start):
    rng = np.random.default_rng(0)
    ms = np.r_[0, 0, 0, rng.integers(0, 3000, 40_000) * 10]  # one in ten is on a frame's edge
    nodes = np.r_[list("abc"), rng.choice(list("abcx"), 40_000, p=[0.5, 0.3, 0.01, 0.19])]
    table = pd.DataFrame({"t": start + ms / 1000, "node": nodes, "v": rng.normal(-70, 4, len(ms))})
    table.to_csv("in.csv", index=False)
    power = (10 ** (table.v / 10)).groupby([ms // 100, nodes]).mean().unstack()[list("abc")]
    imported = import_trace("in.csv", **LONG, frame=0.1)
    assert imported.trace.gains == pytest.approx(power.ffill().to_numpy(), rel=1e-9, abs=0)
    assert [link.gaps for link in imported.links] == power.isna().sum().tolist()
    assert [link.samples for link in imported.links] == [sum(nodes == n) for n in "abc"]
    correlations = [link.lag_one_correlation for link in imported.links]
    assert correlations == pytest.approx([power[n].ffill().autocorr() for n in "abc"])
    assert f"'x' ({sum(nodes == 'x'):,} rows)" in imported.remarks[0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("times", "settings"),
    [
        (["2025-01-31 23:59:59", "2025-02-01T00:00:00", "2025/02/01 00:00:01.5"], {}),
        (["2025-01-31T12:00:00Z", "2025-01-31T13:00:01+01:00", "2025-01-31T12:00:02Z"], {}),
        (["9:59:59", "10:00:00", "10:00:01"], {}),
        (["31/01 23:59:59", "01/02 00:00:00", "01/02 00:00:01"], {"time_format": "%d/%m %X"}),
        (pd.date_range("2025-01-31", periods=3, freq="s"), {}),
        (pd.date_range("2025-01-31", periods=3, freq="s", tz="UTC"), {}),
        (pd.to_timedelta([0, 1, 2], unit="s"), {}),
    ],
)
def test_dates_count_in_seconds(times, settings):
    table = pd.DataFrame(GAINS, columns=LINKS).assign(when=times)[::-1]
    assert gains_of(table, time="when", frame=1, **settings).tolist() == GAINS.tolist()


@pytest.mark.filterwarnings("error")
def test_layouts_give_the_same_trace():
    long = [(t, "rx", 7 + link, GAINS[t, link]) for t in range(3) for link in range(3)]
    frame = pd.DataFrame(long, columns=["t", "to", "from", "gain"])
    frame.to_csv("bare.csv", header=False, index=False)
    with pd.ExcelWriter("in.xlsx") as book:
        frame.assign(gain=-1).to_excel(book, sheet_name="old", index=False)
        frame.to_excel(book, sheet_name="new", index=False)
    savemat("in.mat", {"t": [2, 1, 0], "old": GAINS - 1, "new": GAINS[::-1]})
    np.save("a.npy", GAINS[:, 0])
    np.savetxt("b.txt", GAINS[:, 1])
    files = {"RB": written("gain\n0\n-10\n-20\n"), "u1r": "a.npy", "U1B": "b.txt"}
    ids = dict(zip(LINKS, [7, 8, 9], strict=True))
    pairs = {name: f"{number}+rx" for name, number in ids.items()}
    for gains in (
        gains_of("bare.csv", links=ids, id=3, value=4, time=1),
        gains_of("in.xlsx", links=ids, id="from", value="gain", sheet="new"),
        gains_of(frame, links=pairs, id=["from", "to"], time="t"),
        gains_of(frame.assign(to=LINKS * 3), id="to", value="gain"),
        gains_of("in.mat", sheet="new", time="t"),
        gains_of(links=files),
    ):
        assert gains.tolist() == GAINS.tolist()


def test_files_of_links_are_aligned_by_time_and_a_blank_line_keeps_its_place():
    contents = "t,v\n0,-1\n1,-2\n2,-3\n", "v;t\n-5,5;1,1\n-6;2,1\n", "t v\n0.9 -7\n2.5 -9\n"
    files = {link: written(text, link) for link, text in zip(LINKS, contents, strict=True)}
    assert gains_of(links=files, time="t", frame=1).tolist() == [[-2, -5.5, -7], [-3, -6, -9]]
    files = dict.fromkeys(LINKS, written("-1\n-2\n-3\n")) | {"RB": written("-4\n\n-6\n\n", "c")}
    assert gains_of(links=files)[:, 2].tolist() == [-4, -4, -6]


def test_a_header_of_numbers_is_no_frame_and_a_broken_frame_is_no_header():
    links = dict(zip(LINKS, [1, 2, 3], strict=True))
    with pytest.warns(UserWarning, match="could be frames: row 1"):
        assert gains_of(written("3,2,1\n-1,-2,-3\n"), links=links).tolist() == [[-3, -2, -1]]
    with pytest.raises(InputError, match="row 1, column 2: 'x'"):
        gains_of(written("-1,x,-3\n" + "-1,-2,-3\n" * 3), links=links)


def rows(times, nodes="abc"):
    return "".join(f"{time},{node},-70\n" for time in times for node in nodes)


@pytest.mark.parametrize(
    ("body", "settings", "evidence"),
    [
        (rows([0, 1]) + "2,A.,-70\n", {}, r"'A.' \(row 8\)"),
        (rows([0, 1, 2, 9]), {}, "uneven.*--frame"),
        (rows([0, 1]) + rows([2], "a"), {"time": None, "value": "v"}, "U1R 3, U1B 2.*--time"),
        (rows([45720.41, 45720.42]), {"frame": 2}, "2 samples of a link into 1 frame"),
        (rows(range(30)) + rows(range(30, 45), "ab"), {}, r"end before.*RB \(15\)"),
        (rows(range(9)) + "9,a,0\n", {"frame": 2, "unit": "dbm"}, "U1R has 0 in row 29"),
    ],
    ids=range(6),
)
def test_doubts_give_one_warning_and_stay_with_the_written_file(body, settings, evidence):
    with pytest.warns(UserWarning, match=evidence) as caught:
        imported = import_trace(written("t,node,v\n" + body), **LONG | settings, out="t.csv")
    assert len(caught) == 1
    with pytest.warns(UserWarning, match=evidence):
        assert Scenario(trace="t.csv").trace.notes == (" ".join(imported.notes),)


@pytest.mark.parametrize(
    ("body", "settings", "message"),
    [
        (rows([0, 0]), {}, "rows 2 and 5.*--frame"),
        (rows([0], "abd"), {}, "no id 'c' for RB. Ids found: 'a', 'b', 'd'"),
        (rows([0]), {"links": None}, "Ids found.*--link"),
        (rows([0]), {"links": {"U1R": "a", "RB": "c"}}, "U1B"),
        (rows([0]), {"links": {"relay": "a"}}, "the links are"),
        (rows([0]), {"id": None, "links": None}, "Columns found: t, node, v.*--id"),
        (rows([0]), {"value": "rssi"}, "no column 'rssi'. Columns found: t, node, v"),
        (rows([0]), {"time": None}, "--value"),
        (rows([0]), {"time": None, "frame": 1}, "needs --time"),
        (rows([0]), {"frame": 0}, "above 0"),
        (rows([0, 1000]), {"frame": 0.001}, "from 0 to 1000"),
        (rows([0]), {"unit": "linear"}, "row 2, column v: '-70' is not a linear"),
        (rows([0]), {"missing": -70}, "every value of U1R"),
        (rows([0]), {"tx_power_dbm": 0}, "needs the unit dbm"),
        (rows([0]), {"sheet": "a"}, "no sheets"),
        (rows([0]), {"ue_power_dbm": [1, 2]}, "one for each user"),
        (rows([0, ""]), {}, "row 5, column t: '' is not a time"),
        (rows(["01/02/2025"]), {}, "row 2, column t.*--time-format"),
        (rows(['"1,000"']), {}, "decimal comma or thousands"),
        (rows([0], "ab") + rows([1], "c"), {}, "at the same time"),
    ],
    ids=range(20),
)
def test_refusals(body, settings, message):
    with pytest.raises(InputError, match=message):
        import_trace(written("t,node,v\n" + body), **LONG | settings, out="t.csv")
    assert not Path("t.csv").exists()


def test_the_command_prints_what_it_understood(cli):
    written(
        "t,node,$v_{$\n" + "".join(f"{t},{n},{-70 - t % 2 * 10}\n" for t in range(4) for n in "abc")
    )
    flags = ["--link=U1R=a", "--link=U1B=b", "--link=RB=c", "--id=node", "--time=t", "--unit=dbm"]
    flags += ["--noise-dbm=-90", "--missing=0,-999", "--out=t.csv", "--plot=t.png"]
    result = cli.json("trace", "in.csv", *flags)
    assert (result["rows"], result["gaps"], result["notes"]) == (4, 0, [])
    assert result["trace"] == Scenario(trace="t.csv").trace.digest
    assert pd.read_csv("t.csv").RB.tolist() == [-90, -100, -90, -100]
    assert Path("t.png").read_bytes().startswith(b"\x89PNG")
    printed = " ".join(cli("trace", "in.csv", *flags).out.split())  # over its own files
    assert "U1R id a 4 0 17.4 10.0 to 20.0 -1.00" in printed  # the mean of 100 and 10


def test_users_labels_stay_text_in_the_plot():
    import_trace({"$a_{$": [-1, -2]}, links=dict.fromkeys(LINKS, "$a_{$"), plot="t.pdf")
    assert Path("t.pdf").read_bytes().startswith(b"%PDF")


def test_the_command_replaces_nobody_elses_file(cli):
    written("U1R,U1B,RB\n-1,-2,-3\n")
    cli("trace", "in.csv", "--out=ours.csv")
    written("U1R,U1B,RB\n-4,-5,-6\n", "theirs.csv")
    written("a picture", "theirs.png")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert "did not write" in cli.error("trace", "in.csv", "--out=theirs.csv", "--plot=new.png")
    assert "did not write" in cli.error(
        "trace", "theirs.csv", "--out=ours.csv", "--plot=theirs.png"
    )
    assert "to be read" in cli.error("trace", "ours.csv", "--out=ours.csv", "--unit=snr")
    assert "LINK=NAME" in cli.error("trace", "in.csv", "--link=U1R", "--out=new.csv")
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.filterwarnings("ignore:.*Left out")
@pytest.mark.usefixtures("without_charts", "hasty")
def test_a_doubt_reaches_the_notes_of_a_comparison_a_run_and_a_study(cli):
    def is_noted(notes):
        return "row 6 ('Total')" in " ".join(notes)

    network = Network(trace=written(FOOTED))
    assert is_noted(compare(network, ["greedy"], frames=64).notes)
    same_numbers = Network(trace=network.scenario.trace.gains_db)
    assert not is_noted(compare(same_numbers, ["greedy"], frames=64).notes)
    quick = ["--policies=greedy", "--frames=64"]
    assert is_noted(cli.json("compare", "--trace=in.csv", *quick)["notes"])

    written('baselines = "greedy"\neval_frames = 64\ntrace = "in.csv"', "study.toml")
    cli("sweep", "study.toml", "--out=study", "--workers=0")
    with Path("study/results.csv").open(encoding="utf-8") as table:
        assert is_noted(row["notes"] for row in csv.DictReader(table))

    from relay_agents import train

    train(network, "afterstate", out="run", frames=64)
    assert is_noted(cli.json("compare", "--policies=run", "--frames=64")["notes"])
    assert Scenario(trace="run/trace.npy").trace == network.scenario.trace
    manifest = json.loads(Path("run/manifest.json").read_text())
    del manifest["trace_notes"]  # as 0.1.0 wrote it
    written(json.dumps(manifest), "run/manifest.json")
    assert not is_noted(cli.json("compare", "--policies=run", "--frames=64")["notes"])


BY_NUMBER = {"links": {"U1R": 2, "U1B": 3, "RB": 4}}
ITEMS = "0 13 26 39 52 65 78 1 14 27 40 53"


@pytest.mark.parametrize("mark", [",", ", ", ";", "\t", "|", " "])
@pytest.mark.parametrize("cell", [f"[{ITEMS} ]", f'"{ITEMS}"', f"[{ITEMS.replace(' ', ',')}]"])
def test_a_list_in_a_cell_does_not_decide_the_delimiter(mark, cell):
    text = "".join(mark.join(["CSI", *map(str, row), cell]) + "\n" for row in GAINS)
    np.testing.assert_array_equal(gains_of(written(text), **BY_NUMBER), GAINS)


@pytest.mark.parametrize(
    ("mark", "name", "inner"),
    [
        (",", "comma", " "),
        (";", ";", ","),
        (",", ",", ";"),
        ("\t", "tab", ","),
        (" ", "space", ","),
    ],
)
def test_rows_that_split_in_two_ways_need_their_delimiter_named(cli, mark, name, inner):
    cell = ITEMS.replace(" ", inner)
    written("".join(mark.join(["CSI", *map(str, row), cell]) + "\n" for row in GAINS))
    links = "--link=U1R=2", "--link=U1B=3", "--link=RB=4"
    assert "--delimiter" in cli.error("trace", "in.csv", *links)
    cli("trace", "in.csv", *links, f"--delimiter={name}", "--out=out.csv")
    np.testing.assert_array_equal(gains_of("out.csv"), GAINS)


def test_a_space_in_a_cell_does_not_shift_the_columns_between_tabs():
    written("".join("\t".join(["node 7", *map(str, row)]) + "\n" for row in GAINS))
    with pytest.raises(InputError, match="each tab or at each space"):
        import_trace("in.csv", **BY_NUMBER)
    np.testing.assert_array_equal(gains_of("in.csv", delimiter="\t", **BY_NUMBER), GAINS)


def test_a_delimiter_may_be_any_mark_but_needs_a_text_file():
    written("U1R:U1B:RB\n" + "".join(":".join(map(str, row)) + "\n" for row in GAINS))
    np.testing.assert_array_equal(gains_of("in.csv", delimiter=":"), GAINS)
    for source, delimiter, words in (GAINS, ",", "not a text file"), ("in.csv", "comas", "comma"):
        with pytest.raises(InputError, match=words):
            import_trace(source, delimiter=delimiter)
