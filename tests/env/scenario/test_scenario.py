import dataclasses
import json

import numpy as np
import pytest

from relay_env import PRESETS, InputError, Network, Scenario, load_scenario

CLEAN = 'scenario = "pico"\nue_relay_db = [-5, -7.5]  # two users\nul_buffer = inf\n'
EXPECTED = Scenario(relay_power_dbm=30, ue_relay_db=(-5, -7.5), ul_buffer=np.inf)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"ue_bs_db": [-40]}, "ue_bs_db has 1"),
        ({"ue_relay_db": []}, "ue_relay_db has 0"),
        ({"ue_relay_db": [0] * 1025}, "ue_relay_db has 1,025"),
        ({"ue_power_dbm": [1, 2, 3]}, "ue_power_dbm.*one for each user"),
        ({"bs_power_dbm": 39810}, "bs_power_dbm = 39810.*milliwatts"),
        ({"noise_dbm": np.nan}, "noise_dbm = nan"),
        ({"relay_bs_db": np.inf}, "relay_bs_db"),
        ({"relay_bs_db": 10**400}, "relay_bs_db"),
        ({"ul_buffer": -1}, "ul_buffer = -1.*negative"),
        ({"ul_buffer": 1e30}, "ul_buffer.*inf"),
        ({"dl_buffer": True}, "dl_buffer"),
        ({"dl_buffer": "2,5"}, "dl_buffer.*decimal point"),
        ({"dl_bufer": 1}, "Did you mean 'dl_buffer'"),
        ({"dl_buffer": 1, "DL_buffer": 2}, "twice"),
        ({"correlation": 1}, "correlation"),
        ({"rician_k": [1, 2]}, "rician_k.*one for each link"),
        ({"csi_delay": 1.5}, "csi_delay.*whole"),
        ({"delay_penalty": -0.1}, "delay_penalty"),
        ({"trace_span": [0, 0.5]}, "needs a trace"),
        ({"trace": np.zeros((4, 5)), "correlation": 0.5}, "trace and correlation"),
        ({"trace": np.zeros((4, 5)), "relay_bs_db": -3}, "relay_bs_db.*trace"),
        ({"channel": 3}, "channel"),
        ({"scenario": "femtoo"}, "Did you mean 'femto'"),
    ],
)
def test_bad_fields_are_named(fields, message):
    with pytest.raises(InputError, match=message):
        load_scenario(fields)


def test_nodba_needs_two_users():
    with pytest.raises(InputError, match="at least 2 users"):
        Network("nodba", ue_relay_db=[0], ue_bs_db=[0])


def test_any_power_order_is_allowed():
    assert Scenario(ue_power_dbm=[50, 10], bs_power_dbm=0).ue_power_dbm == (50, 10)


def test_scenarios_are_immutable_values():
    gains = [-1, -2]
    scenario = Scenario(ue_bs_db=gains)
    gains[0] = 0
    assert {scenario} == {Scenario(ue_bs_db=np.array([-1.0, -2.0]))}
    with pytest.raises(dataclasses.FrozenInstanceError):
        PRESETS["femto"].ul_buffer = 1


def test_a_scenario_survives_strict_json():
    assert load_scenario(json.loads(json.dumps(EXPECTED.to_dict(), allow_nan=False))) == EXPECTED


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("-", "−").replace(" =", "\xa0=").encode(),
        CLEAN.replace("-7.5", '"−7.5"').replace("inf", '"inf"').encode(),
        CLEAN.replace('"pico"', "“pico”").encode(),
        CLEAN.replace("two", "±2").encode("cp1252"),
        CLEAN.upper().encode(),
    ],
)
def test_files_as_people_save_them(tmp_path, data):
    (tmp_path / "net.toml").write_bytes(data)
    assert load_scenario(tmp_path / "net.toml") == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("noise_dbm = 0\nul_buffer = 2,5\n", "line 2.*ul_buffer = 2,5"),
        ("ul_buffer = -2", "net.toml: ul_buffer"),
        ('scenario = "net.toml"', "starts from itself"),
        ('trace = "none.csv"', "Cannot read the trace file"),
        ("\n", "is empty"),
        ("#" * (2**20 + 1), "limit of 1 MiB"),
    ],
    ids=["syntax", "value", "cycle", "missing", "empty", "size"],
)
def test_bad_files_name_the_cause(tmp_path, text, message):
    (tmp_path / "net.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_scenario(str(tmp_path / "net.toml"))


def test_paths_are_relative_to_their_file(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "a–b.csv").write_text("U1R,U1B,RB\n-1,-2,-3\n")
    (tmp_path / "data" / "base.toml").write_text('trace = "a–b.csv"', encoding="utf-8")
    (tmp_path / "net.toml").write_text("scenario = 'data\\base.toml'\nul_buffer = 1")
    scenario = load_scenario(tmp_path / "net.toml")
    assert (scenario.relay_bs_db, scenario.ul_buffer) == (-3, 1)
