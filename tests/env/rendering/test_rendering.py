import os
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from helpers import IDS, MODEL_IDS, STATE_IDS, TRAFFIC_IDS, Script, rollout
from PIL import ImageColor

from relay_env import InputError, RelayEnv
from relay_env.rendering.picture import DL_COLOUR, UL_COLOUR


@pytest.fixture(params=IDS | TRAFFIC_IDS | MODEL_IDS | STATE_IDS)
def protocol(request):
    return request.param


def test_text_shows_links_rates_and_gauges():
    radios = {"ue_power_dbm": 0, "bs_power_dbm": 0, "channel": Script([[[3, 1, 1, 7, 63]]])}
    env = RelayEnv(radios, render_mode="ansi")
    env.reset()
    env.step(0)
    for part in ("T1(U1,U2)", "U1 --> R  2.00", "B --> U2  3.00", "UL [####....", "2.0 / 10"):
        assert part in env.render()


def test_only_active_links_are_coloured():
    env = RelayEnv(protocol="odba", render_mode="rgb_array")
    env.reset(seed=0)

    def colours():
        return [
            (env.render() == ImageColor.getrgb(c)).all(axis=2).any() for c in (UL_COLOUR, DL_COLOUR)
        ]

    assert colours() == [False, False]
    env.step([2, 2])  # the downlink buffer is empty
    assert colours() == [True, False]


@pytest.mark.parametrize("users", [2, 40])
def test_frames_keep_their_size(protocol, env_id, users):
    gains = {
        "ue_relay_db": [-6] * users,
        "ue_bs_db": [-40] * users,
        "ul_buffer": np.inf,
        "dl_buffer": 0,
    }
    if protocol in MODEL_IDS | STATE_IDS:
        hops = {
            "selection": ("first_hop_db", "second_hop_db"),
            "model": ("ue_relay_db", "ue_bs_db"),
        }
        # The model's transmissions grow as the square of its users, but its picture does not.
        gains = dict.fromkeys(hops[protocol], [0] * (users if protocol == "selection" else 6))
    env = gymnasium.make(env_id, render_mode="rgb_array_list", **gains)
    rollout(env, 4, seed=0)
    frames = env.render()
    height = 368 + 24 * (min(users, 5) + 1) if "Traffic" in str(env_id) else 368
    height = frames[0].shape[0] if protocol in MODEL_IDS | STATE_IDS else height
    assert {frame.shape for frame in frames} == {(height, 640, 3)}


@pytest.mark.parametrize("protocol", ["traffic-nodba", "selection"])
def test_a_video_is_recorded(env_id, tmp_path):
    env = gymnasium.make(env_id, render_mode="rgb_array")
    env = gymnasium.wrappers.RecordVideo(env, tmp_path / "v")
    rollout(env, 4, seed=0)
    env.close()
    assert next((tmp_path / "v").glob("*.mp4")).stat().st_size > 1000


def test_human_mode_needs_no_display(env_id, capsys, monkeypatch):
    monkeypatch.setattr("relay_env.rendering.window.Window.open", lambda: None)
    env = gymnasium.make(env_id, render_mode="human")
    rollout(env, 2, seed=0)
    assert env.render() is None
    assert "frame 2" in capsys.readouterr().out


@pytest.mark.parametrize("backend", ["not-installed", "module://not_installed"])
def test_human_mode_needs_no_backend(backend):
    code = "import relay_env; relay_env.RelayEnv(render_mode='human').reset(); print('shown')"
    variables = os.environ | {"MPLBACKEND": backend}
    assert "shown" in subprocess.check_output(
        [sys.executable, "-c", code], env=variables, text=True
    )


def test_the_vector_env_draws_each_copy(env_id):
    envs = gymnasium.make_vec(env_id, 3, render_mode="ansi")
    rollout(envs, 3, seed=0)
    assert len(set(envs.render())) == 3


def test_an_unknown_mode_raises():
    with pytest.raises(InputError, match="render_mode"):
        RelayEnv(render_mode="video")
