"""Every kind of source gives the numbers that were put in, each under its own link."""

import bz2
import collections
import io
import lzma
import os
import pickle
import struct
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

from relay_env import InputError, Scenario

pytestmark = pytest.mark.filterwarnings("error")

LINKS = ["U1R", "U2R", "U1B", "U2B", "RB"]
GAINS = np.array([[-6, -8, -40, -41, 0], [-7.5, -9, -39, -45, -1], [-5, -3, -42, -44, 2.25]])
SHUFFLED = {name: GAINS[:, LINKS.index(name)] for name in ["RB", "U1B", "U1R", "U2B", "U2R"]}
RECORDS = np.rec.fromarrays(list(SHUFFLED.values()), names=list(SHUFFLED))
H = ",".join(LINKS)
BODY = "".join(",".join(map(str, row)) + "\n" for row in GAINS)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def gains_of(source):
    return Scenario(trace=source).trace.gains_db.tolist()


def text(content):
    Path("t.txt").write_text(content, encoding="utf-8")
    return "t.txt"


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("t.xlsx")
    return "t.xlsx"


def repacked(path, change):
    with zipfile.ZipFile(path) as old:
        parts = {name: change(old.read(name)) for name in old.namelist()}
    with zipfile.ZipFile(path, "w") as new:
        for name, data in parts.items():
            new.writestr(name, data)
    return path


@pytest.mark.parametrize(
    "source",
    [
        pd.DataFrame(SHUFFLED),
        pd.DataFrame(SHUFFLED).astype("Float64").assign(site="a", time=[0, 1, 2]),
        pd.DataFrame(SHUFFLED).T,
        pd.DataFrame(GAINS),
        SHUFFLED | {"site": "roof"},
        RECORDS,
        pd.DataFrame(SHUFFLED).to_dict("records"),
        [collections.namedtuple("Row", SHUFFLED)(*row) for row in RECORDS.tolist()],
        GAINS.astype(str),
        GAINS.astype(np.float32),
    ],
)
def test_labelled_columns_are_read_by_label(source):
    assert gains_of(source) == GAINS.tolist()


def test_a_data_frame_with_other_labels_stays_an_array_unless_they_contradict_it():
    with pytest.warns(UserWarning, match=r"\(v, w, x, y, z\).*order U1R, U2R"):
        assert gains_of(pd.DataFrame(GAINS, columns=list("vwxyz"))) == GAINS.tolist()
    with pytest.raises(InputError, match="need the column RB"):
        gains_of(pd.DataFrame(SHUFFLED).rename(columns={"RB": "backhaul"}))


def test_masked_and_absent_values_are_gaps():
    held = [[-1, -2, -3], [-1, -5, -6]]
    masked = np.ma.masked_equal([[-1, -2, -3], [0, -5, -6]], 0)
    frame = pd.DataFrame({"U1R": [-1, None], "U1B": [-2, -5], "RB": [-3, -6]}, dtype="Int64")
    for source in masked, frame:
        with pytest.warns(UserWarning, match="1 empty"):
            assert gains_of(source) == held


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("trace.npy", lambda path: np.save(path, GAINS)),
        ("t.npy", lambda path: np.save(path, np.asfortranarray(GAINS, ">f4"))),
        ("t.npy", lambda path: np.save(path, RECORDS)),
        ("t.npz", lambda path: np.savez(path, GAINS)),
        ("t.npz", lambda path: np.savez_compressed(path, fs=10, **SHUFFLED)),
        ("t.npz", lambda path: np.savez(path, time=[0, 1, 2], gains=GAINS)),
        ("t.npz", lambda path: np.savez(path, gains=GAINS[:, ::-1], links=LINKS[::-1])),
        ("t.npz", lambda path: np.savez(path, gains=GAINS.T, links=LINKS)),
        ("t.mat", lambda path: savemat(path, {"G": GAINS, "fc": 2.4e9})),
        ("t.mat", lambda path: savemat(path, {"G": GAINS}, format="4")),
        ("t.mat", lambda path: savemat(path, SHUFFLED, do_compression=True)),
        ("t.mat", lambda path: savemat(path, {"log": SHUFFLED}, oned_as="column")),
        ("t.mat", lambda path: savemat(path, {"log": RECORDS})),
        (
            "t.mat",
            lambda path: savemat(path, {"G": GAINS[:, ::-1], "n": np.array(LINKS[::-1], object)}),
        ),
        ("t.txt", lambda path: np.savetxt(path, GAINS, header=" ".join(LINKS))),
        ("t.txt", lambda path: np.savetxt(path, GAINS, header=H, footer="the end")),
        ("t.txt", lambda path: np.savetxt(path, GAINS, header=" ".join(LINKS), delimiter=",")),
        ("t.csv", lambda path: np.savetxt(path, GAINS, header=f"run 4\n{H}", delimiter=",")),
        ("t.mat", lambda path: Path(path).write_text(f"{H}\n{BODY}")),
        ("t.xlsx", lambda path: pd.DataFrame(SHUFFLED).to_excel(path, startrow=2, startcol=1)),
    ],
)
def test_files_as_programs_save_them(name, save):
    save(name)
    assert gains_of(name) == GAINS.tolist()


@pytest.mark.parametrize(
    "content",
    [
        f"  {H}\n{BODY}".replace(",", "   "),
        "Links U1R U1B RB on the roof\n" + f"{H}\n{BODY}".replace(",", " "),
        "U1R (dB) U2R (dB) U1B (dB) U2B (dB) RB (dB)\n" + BODY.replace(",", " \t"),
        f"{H}\ndB,dB,[dB],(dB),dB\n{BODY}",
        f"{H}\n-,-,-,-,-\n{BODY}",
        f"# U1R,U1B,RB\n{H}\n# calibrated\n{BODY}```\n",
        f"{H}\n" + BODY.replace("\n", f"\n{H}\n", 1),
        f"{H}\n{BODY}".replace("-7.5", "－７．５"),
    ],
)
def test_text_as_people_write_it(content):
    assert gains_of(text(content)) == GAINS.tolist()


@pytest.mark.parametrize(
    "content",
    [
        f"{H},U1R (dBm),U3R (dBm)\n" + BODY.replace("\n", ",-60,-61\n"),
        f"#,{H}\n" + "".join(f"#{n},{row}\n" for n, row in enumerate(BODY.split())),
        f"mode,{H}\n" + "".join(map("{},{}\n".format, ["low", "min", "max"], BODY.split())),
        f"event,{H}\n" + "".join(map("{},{}\n".format, ["", "total loss", ""], BODY.split())),
    ],
)
def test_what_only_looks_like_a_unit_a_comment_or_a_footer_is_still_read(content):
    assert gains_of(text(content)) == GAINS.tolist()


@pytest.mark.parametrize("word", ["NaN", "n/a", "-", "#N/A", "NA"])
def test_words_for_a_missing_value(word):
    with pytest.warns(UserWarning, match="3 empty"):
        gains = gains_of(text(f"U1R,U1B,RB\n-,-,-\n-1,-2,-3\n{word},{word},{word}\n"))
    assert gains == [[-1, -2, -3]] * 2


@pytest.mark.parametrize(
    ("content", "evidence"),
    [
        (f"{H.replace(',', ' (dBm),')} (dBm)\n{BODY}", "--unit dbm"),
        (f"{H}\n{'dBm,' * 4}dBm\n{BODY}", "--unit dbm"),
        (BODY.replace(",", " "), "taken in the order"),
        (f"0,1,2,3,4\n{BODY}", "taken in the order"),
    ],
)
def test_tables_that_are_read_on_an_assumption(content, evidence):
    with pytest.warns(UserWarning, match=evidence):
        assert gains_of(text(content)) == GAINS.tolist()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,node,rssi\n0,a,-70\n", "Columns found: time, node, rssi"),
        ("t;a;b\n0;-7,5;-8\n", "Columns found: t, a, b"),
        ("0 -1 -2 -3\n1 -1 -2 -3\n", "4 without names"),
        ("U1R (mW),U1B (mW),RB (mW)\n1,2,3\n", "--unit mw"),
        ("U1R,U1B,RB\nlinear,linear,linear\n1,2,3\n", "--unit linear"),
        ("U1R,U1B,RB\n1+2j,1,1\n", "row 2, column U1R.*--unit complex"),
        ("U1R,U1B,RB\n-1,-2,-3\n-1,-999,-3\n", "row 3, column U1B: '-999'.*--missing"),
        ("U1R,U1B,RB\n-1,-2,-3\n#REF!,-2,-3\n", "row 3, column U1R: '#REF!'"),
        ("U1R U1B RB speed\n-1 -2 -3 4\n-1 -3 4\n", "row 3.*ends after 3"),
        ("-1 -2\n-1 -2 -3\n-4 -5 -6\n", "2 column"),
    ],
)
def test_a_refusal_gives_the_cause_and_points_to_the_command(content, message):
    with pytest.raises(InputError, match=message) as refusal:
        gains_of(text(content))
    assert "relay-env trace --help" in str(refusal.value)


def test_the_sheet_with_the_links_is_found_and_two_are_refused():
    table = [LINKS, *GAINS.tolist()]
    assert gains_of(workbook(about=[["site", 4]], data=table)) == GAINS.tolist()
    with pytest.raises(InputError, match=r"monday, friday.*--sheet"):
        gains_of(workbook(monday=table, friday=table))
    np.savez("t.npz", monday=GAINS, friday=GAINS)
    with pytest.raises(InputError, match=r"monday \(3, 5\), friday.*--variable"):
        gains_of("t.npz")


def test_a_formula_gives_its_result_and_is_never_taken_for_a_gap():
    path = workbook(data=[["U1R", "U1B", "RB"], [-1, -2, -3], [-4, "=B2-3", -6]])
    with pytest.raises(InputError, match="row 3, column U1B: '=B2-3'"):
        gains_of(path)
    repacked(path, lambda xml: xml.replace(b"<v />", b"<v></v>").replace(b"<v><", b"<v>-5<"))
    assert gains_of(path) == [[-1, -2, -3], [-4, -5, -6]]


def test_a_sheet_that_understates_its_size_is_read_whole():
    path = workbook(data=[LINKS, *GAINS.tolist()])
    assert gains_of(repacked(path, lambda xml: xml.replace(b"A1:E4", b"A1:E2"))) == GAINS.tolist()


@pytest.mark.parametrize(
    ("member", "kind"),
    [("content.xml", ".ods"), ("xl/workbook.bin", ".xlsb"), ("Index/Document.iwa", "Numbers")],
)
def test_other_workbooks_are_named_with_the_remedy(member, kind):
    with zipfile.ZipFile("t.bin", "w") as archive:
        archive.writestr(member, "")
    with pytest.raises(InputError, match=f"{kind}.* it as .xlsx or CSV"):
        gains_of("t.bin")


@pytest.mark.parametrize(
    ("data", "kind"),
    [
        (pd.DataFrame(SHUFFLED).to_html().encode("utf-16"), "XML or HTML"),
        (b"{\\rtf1\\ansi\n" + BODY.encode() + b"}", "rich text"),
        (bz2.compress(BODY.encode()), "bzip2"),
        (lzma.compress(BODY.encode()), "xz"),
    ],
    ids=["html", "rtf", "bz2", "xz"],
)
def test_other_kinds_of_file_are_named(data, kind):
    Path("t.xls").write_bytes(data)
    with pytest.raises(InputError, match=kind):
        gains_of("t.xls")


class LeavesAMark:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_nothing_is_unpickled():
    np.save("t.npy", np.array([LeavesAMark()]))
    np.savez("t.npz", gains=np.array([LeavesAMark()]))
    Path("t.pkl").write_bytes(pickle.dumps(LeavesAMark()))
    for name in "t.npy", "t.npz", "t.pkl":
        with pytest.raises(InputError, match="pickle"):
            gains_of(name)
    assert not Path("unpickled").exists()


def test_cut_files_are_refused():
    np.save("t.npy", GAINS)
    np.savez("t.npz", GAINS)
    savemat("t.mat", {"G": GAINS}, do_compression=True)
    for path in map(Path, ["t.npy", "t.npz", "t.mat", workbook(data=[LINKS])]):
        path.write_bytes(path.read_bytes()[:-20])
        with pytest.raises(InputError, match=r"Save .*again"):
            gains_of(path)


@pytest.mark.skipif(sys.platform != "linux", reason="the pipe is named through /dev/fd")
def test_a_pipe_is_read_to_its_end():
    outlet, inlet = os.pipe()
    with os.fdopen(outlet), os.fdopen(inlet, "w") as writer:
        writer.write(f"{H}\n{BODY}")
        writer.close()
        assert gains_of(f"/dev/fd/{outlet}") == GAINS.tolist()


def packed_zeros(mebibytes):
    """A raw deflate stream. Its blocks do not refer to each other, so one can be repeated."""
    packer = zlib.compressobj(wbits=-15)
    block = packer.compress(bytes(2**20)) + packer.flush(zlib.Z_FULL_FLUSH)
    return block * mebibytes + packer.flush()


def zip_of(name, packed, stated_size):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(name, packed)
        member = archive.getinfo(name)
        member.compress_type, member.file_size = zipfile.ZIP_DEFLATED, stated_size
    return file.getvalue()


CAPPED = """
import resource, sys
import openpyxl, scipy.io
from relay_env import InputError, Scenario
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**27,) * 2)
for name in sys.argv[1:]:
    try:
        Scenario(trace=name)
    except InputError as error:
        print(str(error).splitlines()[0])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is set through /proc")
def test_files_that_unpack_to_a_gibibyte_are_refused_in_128_mib():
    packed = packed_zeros(1024)
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (2**24, 5)}
    )
    element = struct.pack("<II", 15, len(packed) + 2) + b"\x78\x9c" + packed
    files = {
        "a.xlsx": (zip_of("xl/workbook.xml", packed, 2**30), "limit of 256 MiB"),
        "understated.xlsx": (zip_of("xl/workbook.xml", packed, 100), "limit of 256 MiB"),
        "a.npz": (zip_of("gains.npy", packed, 2**30), "limit of 512 MiB"),
        "a.mat": (b"MATLAB 5.0".ljust(124) + b"\0\1IM" + element, "limit of 512 MiB"),
        "a.npy": (header.getvalue(), "ends before its array does"),
    }
    for name, (data, _) in files.items():
        Path(name).write_bytes(data)
    run = subprocess.run([sys.executable, "-c", CAPPED, *files], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    for line, (_, cause) in zip(run.stdout.splitlines(), files.values(), strict=True):
        assert cause in line
