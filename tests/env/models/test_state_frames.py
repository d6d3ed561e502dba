"""A frame of a model with state, against a plain second version of its rules."""

import dataclasses
import math
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy import stats
from state_models import WITH_LIMITS, WITHOUT_LIMITS, Everything, Freshness, HarvestingRelay

from relay_env import (
    Continuous,
    Flow,
    InputError,
    Network,
    RelayEnv,
    RelayVectorEnv,
    SystemModel,
    Transmission,
    decode_observation,
)


def plain_frame(state, action, gains, luck, packets, sun):
    """`Everything`, with buffers of 4 and penalties of 0.2 and 3, one number at a time."""
    new, first, second = dict(state), *np.log2(1 + gains)
    forbidden = action == 0 and state["charge"] < 0
    reward = delivered = relayed = power = 0
    match 1 if forbidden else action:
        case 0:
            new["charge"], power = state["charge"] - 1, 1
            if luck < 0.7:
                delivered = relayed = min(second, state["R"])
                new["R"], new["wear"], reward = (
                    state["R"] - relayed,
                    min(state["wear"] + 1, 3),
                    2 * relayed,
                )
        case 1:
            delivered = min(0.3 * first, state["S"])
            new["S"], reward = state["S"] - delivered, delivered * (state["mode"] + 1.5)
        case 2:
            moved = min(first, state["S"], 4 - state["R"])
            new["S"], new["R"], reward = (
                state["S"] - moved,
                state["R"] + moved,
                -0.1 * state["wear"],
            )
        case 3:
            new["wear"], new["mode"] = 0, 3 if luck < 0.5 else -1
        case 4:
            new["mode"], power = 0.5, 0.25
    lost = new["R"] / 2 if packets > 2 else 0
    dropped = lost + max(new["S"] + packets - 4, 0)
    new["S"], new["R"] = min(new["S"] + packets, 4), new["R"] - lost
    new["charge"] = min(new["charge"] + sun, 2)
    reward -= 0.2 * (new["S"] + new["R"]) + 3 * dropped
    info = {"delivered": delivered, "dropped": dropped, "forbidden": forbidden}
    return new, reward, info, {"relayed": relayed, "power": power}


def test_each_frame_follows_the_rules_in_order():
    env = RelayEnv(system_model=Everything, buffer=4, delay_penalty=0.2, drop_penalty=3)
    env.reset(seed=0)
    state, seen = {"S": 0, "R": 0, "mode": 3, "charge": -1, "wear": 0}, set()
    assert env.state == state
    for action in np.random.default_rng(0).integers(5, size=1500).tolist():
        assert env.action_masks().tolist() == [state["charge"] >= 0, *[True] * 4]
        draws = env._running.draws[0]
        state, reward, expected, measures = plain_frame(state, action, draws[:2], *draws[2:])
        observation, earned, _, _, info = env.step(action)
        assert env.state == pytest.approx(state, abs=1e-9)
        assert earned == pytest.approx(reward, abs=1e-9)
        assert {key: info[key] for key in expected} == pytest.approx(expected, abs=1e-9)
        assert info["measures"] == pytest.approx(measures, abs=1e-9)
        scaled = [
            state["S"] / 4,
            state["R"] / 4,
            (state["mode"] + 1) / 4,
            (state["charge"] + 1) / 3,
        ]
        assert observation[2:] == pytest.approx([*scaled, state["wear"] / 3], abs=1e-6)
        assert decode_observation(env, observation).state == pytest.approx(state, abs=1e-6)
        seen |= {key for key, value in expected.items() if value}
    assert seen == {"delivered", "dropped", "forbidden"}


def test_luck_and_events_do_not_depend_on_the_actions():
    def draws(action):
        envs = RelayVectorEnv(3, system_model=Everything)
        envs.reset(seed=4)
        return [(envs.step([action] * 3), envs._running.draws.copy())[1] for _ in range(300)]

    np.testing.assert_array_equal(draws(0), draws(3))


class Drawn(SystemModel):
    """Shows each event as the next frame's variable."""

    variables = {"last": Continuous(-1e3, 1e3)}

    def __init__(self, law):
        self.events = {"it": law}

    def transmissions(self, snr):
        yield Transmission("wait")

    def between_frames(self, state, events):
        return {"last": events["it"]}


@pytest.mark.parametrize(
    "law",
    [
        stats.bernoulli(0.3),
        stats.poisson(3, loc=-2),
        stats.poisson(600),
        stats.geom(0.05),
        stats.gamma(2, scale=3),
        stats.rv_discrete(values=([0.5, 1.25, 4], [0.2, 0.5, 0.3])),
    ],
)
def test_an_event_has_its_law(law):
    envs = RelayVectorEnv(40_000, system_model=Drawn(law))
    envs.reset(seed=0)
    envs.step(np.zeros(40_000, dtype=int))
    for value in law.ppf([0.1, 0.5, 0.9]):
        assert np.mean(envs.state["last"] <= value) == pytest.approx(law.cdf(value), abs=0.008)


class Tenths(SystemModel):
    variables = {"battery": Continuous(0, 3)}

    def transmissions(self, snr, state):
        yield Transmission("charge", sets={"battery": np.minimum(state["battery"] + 0.1, 3)})
        yield Transmission(
            "use", allowed=state["battery"] >= 1, sets={"battery": state["battery"] - 1}
        )


def test_rounding_never_decides_what_is_allowed():
    """Ten additions of 0.1 fall short of 1, and a third is no number in single precision."""
    env = RelayEnv(system_model=Tenths)
    env.reset(seed=0)
    for frame in range(1, 31):
        observation = env.step(0)[0]
        assert env.state == decode_observation(env, observation).state == {"battery": frame / 10}
        assert env.network.action_masks(observation)[1] == env.action_masks()[1] == (frame >= 10)


def test_a_variable_comes_in_the_type_of_its_values():
    class Typed(SystemModel):
        variables = {"phase": range(3), "on": [False, True]}

        def transmissions(self, snr, state):
            rate, phase = np.array([1.0, 10, 100])[state["phase"]], (state["phase"] + 1) % 3
            yield Transmission(
                "go", Flow(rate * state["on"]), sets={"phase": phase, "on": ~state["on"]}
            )

    env = RelayEnv(system_model=Typed)
    env.reset()
    assert [env.step(0)[1] for _ in range(6)] == [0, 10, 0, 1, 0, 100]


def test_an_episode_can_start_in_any_state():
    envs = RelayVectorEnv(2, system_model=HarvestingRelay)
    envs.reset(options={"state": {"battery": [1, 5], "R": 2}})
    assert envs.get_attr("state") == ({"R": 2, "battery": 1}, {"R": 2, "battery": 5})
    for state in {"battery": 6}, {"battery": 1.5}, {"R": 11}, {"batery": 1}, [1, 2]:
        with pytest.raises(InputError, match=r"state|batery"):
            envs.reset(options={"state": state})
    with pytest.warns(UserWarning, match="reset"):
        envs.state = {"battery": 0}


def test_measures_reach_each_copy_through_an_autoreset():
    envs = RelayVectorEnv(
        2, system_model=Everything, max_episode_steps=2, autoreset_mode="SameStep"
    )
    envs.reset(seed=0)
    envs.step([4, 4])
    envs.reset(options={"reset_mask": np.array([False, True])})
    info = envs.step([4, 4])[4]
    assert info["final_info"]["measures"]["power"].tolist() == [0.25, 0]
    assert info["measures"]["power"].tolist() == [0, 0.25]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", WITHOUT_LIMITS | WITH_LIMITS)
def test_each_model_passes_the_checker_and_is_drawn(name):
    known = (WITHOUT_LIMITS | WITH_LIMITS)[name]
    spec = "relay_env:RelayModel-v0"
    env = gymnasium.make(spec, system_model=known.model, render_mode="ansi", **known.settings)
    check_env(env.unwrapped, skip_render_check=True)
    assert all(name in env.render() for name in env.unwrapped.state)
    stored = Network("model", known.network.scenario.to_dict())
    assert stored.protocol.layout == known.network.protocol.layout


def test_the_picture_shows_what_was_played_in_place_of_a_forbidden_choice():
    env = RelayEnv(system_model=HarvestingRelay, render_mode="ansi")
    env.reset(seed=0)
    env.step(2)
    assert "frame 1: receive" in env.render()
    assert "send at 2 was not allowed" in env.render()


def test_a_models_digest_does_not_follow_the_global_generator():
    code = "from state_models import *\n"
    code += "print(Network(system_model=Everything).scenario.system_model.code)"
    theirs = subprocess.check_output([sys.executable, "-c", code], cwd=Path(__file__).parents[2])
    assert theirs.decode().strip() == str(
        Network(system_model=Everything).scenario.system_model.code
    )


def test_a_setting_that_can_have_no_effect_is_pointed_out():
    for setting in ("correlation", "delay_penalty", "drop_penalty"):
        with pytest.warns(UserWarning, match=f"{setting} has no effect"):
            RelayEnv(system_model=Freshness, **{setting: 0.5})


@dataclasses.dataclass
class Older(SystemModel):
    """A model of plain flows that uses the later names for its own ends."""

    events: int = 2
    drop_penalty: float = 0.5
    snr_shift_db: float = 0
    at_most: float = 3
    links = {"a": 10}
    buffers = {}
    variables = ("x", "y")

    def transmissions(self, snr, gap=2):
        rate = np.minimum(self.events * np.log2(1 + snr["a"] / gap), self.at_most)
        yield Transmission("send", Flow(rate + self.snr_shift_db), cost=self.drop_penalty)


@pytest.mark.filterwarnings("error")
def test_a_models_own_use_of_a_later_name_comes_first():
    env = RelayEnv(system_model=Older, events=1, drop_penalty=0.25, snr_shift_db=7, at_most=99)
    env.reset(seed=0)
    assert env.step(0)[1] != (expected := math.log2(1 + env.gains[0] / 2) + 7 - 0.25)
    assert env.step(0)[1] == pytest.approx(expected)
    assert env.scenario.mean_gains.tolist() == [10]
    assert not {"drop_penalty", "snr_shift_db"} & env.scenario.to_dict().keys()
    env.state = "mine"
    assert env.state == "mine"


def test_a_shift_moves_every_mean_and_survives_other_changes():
    hops = {"first_hop_db": [1, 2], "second_hop_db": [3, 4]}
    network = Network("selection", **hops, snr_shift_db=60)
    for each in network, network.replace(rate=2), Network("selection", network.scenario.to_dict()):
        assert 10 * np.log10(each.scenario.mean_gains) == pytest.approx([61, 62, 63, 64])
        assert each.scenario.notes() == []
    assert network.differences_from(network.replace(snr_shift_db=0))[0] == "S-R1 = 61.0 (here 1.0)"
    stored = Network(
        "model", Network(system_model=HarvestingRelay, snr_shift_db=-3).scenario.to_dict()
    )
    again = stored.replace(system_model=HarvestingRelay)
    assert again.protocol.layout.links == {"S-R": 7, "R-D": 4}
    assert stored.differences_from(again) == []
