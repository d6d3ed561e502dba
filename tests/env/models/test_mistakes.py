"""What a researcher may get wrong in a system model, and what they are told."""

import dataclasses
import itertools
import math

import gymnasium
import numpy as np
import pytest
from helpers import Script
from reference_models import FullDuplex

from relay_env import Flow, InputError, Network, RelayEnv, RelayVectorEnv, SystemModel, Transmission


class Model(SystemModel):
    """Its second transmission is whatever `second` makes of the SNRs."""

    def __init__(self, second, links=None, buffers=None):
        self.second = second
        self.links, self.buffers = links or {"a": 10, "b": 10}, buffers or {"R": 10}

    def transmissions(self, snr):
        yield Transmission("receive", Flow(np.log2(1 + snr["a"]), into="R"))
        yield self.second(snr)


def sending(rate):
    return Model(lambda snr: Transmission("send", Flow(rate(snr), source="R")))


def refusal(model):
    with pytest.raises(InputError) as caught:
        Network(system_model=model)
    return str(caught.value)


def doubled_in_place(snr):
    snr["b"] *= 2
    return snr["b"]


def replaced(snr):
    snr["b"] = 2 * snr["b"]
    return snr["b"]


@pytest.mark.parametrize(
    ("rate", "remedy", "line"),
    [
        (lambda snr: 1 if snr["b"] > 3 else 0, "np.where", 'if snr["b"] > 3'),
        (lambda snr: max(snr["a"], snr["b"]), "np.maximum(a, b)", 'max(snr["a"]'),
        (lambda snr: math.log2(snr["b"]), "np.log2(a)", "math.log2"),
        (lambda snr: np.min(snr["a"], snr["b"]), "np.minimum(a, b)", 'np.min(snr["a"]'),
        (lambda snr: snr["bb"], "Did you mean 'b'", 'snr["bb"]'),
        (lambda snr: 1 / 0, "ZeroDivisionError", "1 / 0"),
        (doubled_in_place, "must not be changed", "*= 2"),
        (replaced, "must not be changed", "= 2 * snr"),
    ],
)
def test_an_error_in_the_users_code_shows_their_line(rate, remedy, line):
    message = refusal(sending(rate))
    assert all(part in message for part in ("after 'receive'", remedy, line, __file__))


calls = itertools.count()
noise = np.random.default_rng(0)


@pytest.mark.parametrize(
    "rate",
    [
        lambda snr: np.min([snr["a"], snr["b"]]),
        lambda snr: np.log2(1 + snr["b"] / snr["a"].mean()),
        lambda snr: np.where(np.min([snr["a"], snr["b"]]) >= 3, 1, 0),
        lambda snr: np.where(np.max([snr["a"], snr["b"]]) >= 9, 1, 0),
        lambda snr: np.where(np.sum([snr["a"], snr["b"]]) >= 9, 1, 0),
        lambda snr: np.roll(snr["b"], 1),
        lambda snr: snr["b"] * noise.random(),
        lambda snr: np.random.default_rng(0).random(len(snr["b"])),
        lambda snr: snr["b"] + next(calls),
    ],
)
def test_a_frames_rates_may_depend_only_on_that_frame(rate):
    message = refusal(sending(rate))
    assert all(part in message for part in ("'send'", "another block", "np.minimum(a, b)"))


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        (lambda snr: np.log2(snr["b"]), "negative.*np.maximum"),
        (lambda snr: np.sqrt(snr["b"] - 1), "NaN.*root of a negative"),
        (lambda snr: snr["b"] / 0, "infinite.*division by 0"),
        (lambda snr: snr["b"] * 1j, "complex.*np.abs"),
        (lambda snr: [snr["a"], snr["b"]], "shape.*one for each frame"),
        (lambda snr: None, "Give one number"),
    ],
)
def test_a_rate_must_be_a_finite_number_that_is_not_negative(rate, words):
    with pytest.raises(InputError, match=f"'send'.*{words}"):
        Network(system_model=sending(rate))


@pytest.mark.parametrize("bad", [-1, np.nan, np.inf])
def test_a_bad_rate_is_refused_when_it_first_turns_up_late(bad):
    gains = np.ones((100_000, 1, 2))
    gains[90_000] = 1e30
    model = sending(lambda snr: np.where(snr["b"] > 1e20, bad, 1.0))
    env = RelayEnv(system_model=model, channel=Script(gains))
    env.reset()
    with pytest.raises(InputError, match=r"'send'.*b = 1e\+30"):
        for _ in gains:
            env.step(1)


@pytest.mark.parametrize(
    ("second", "words"),
    [
        (lambda snr: Transmission("send", Flow(1, source="r")), "'send'.*'r'.*names: R"),
        (lambda snr: Transmission("receive", Flow(1, source="R")), "Two.*named 'receive'"),
        (lambda snr: Transmission(f"{len(snr['a'])}", Flow(1, "R")), "changed between calls"),
        (lambda snr: Transmission("send", Flow(1, "R", "R")), "'send'.*into itself"),
        (lambda snr: Transmission("send", [Flow(1, "R")]), r"'send'.*\* before a list"),
        (lambda snr: Transmission(Flow(1, "R")), "with the name first"),
        (lambda snr: Transmission("direct", Flow(1)), "Nothing drains the buffer 'R'"),
        (lambda snr: Transmission("idle"), "No transmission delivers"),
        (lambda snr: Transmission("send", Flow(0, source="R")), "No transmission delivers"),
        (lambda snr: Transmission("send", *[Flow(1, "R")] * 65), "'send'.*The limit is 64"),
    ],
)
def test_mistakes_in_the_list_of_transmissions(second, words):
    with pytest.raises(InputError, match=words):
        Network(system_model=Model(second))


def both(snr):
    return Transmission("send", Flow(1, source="R"), Flow(1, source="spare"))


@pytest.mark.parametrize(
    ("attributes", "words"),
    [
        ({"buffers": {"R": 1, "spare": 1}}, "Nothing fills the buffer 'spare'"),
        ({"buffers": {"R": -1}}, "cannot be negative"),
        ({"buffers": ["R"]}, "dict such as"),
        ({"links": {"a": 1000}}, "mean SNR in dB"),
        ({"links": dict.fromkeys(map(str, range(1025)), 0)}, "The limit is 1,024"),
        ({"buffers": dict.fromkeys(map(str, range(129)), 1)}, "The limit is 128"),
    ],
)
def test_mistakes_in_links_and_buffers(attributes, words):
    assert words in refusal(Model(both, **attributes))


@pytest.mark.parametrize(("text", "meant"), [("no", False), ("Off", False), ("yes", True)])
def test_text_for_a_switch_is_read_for_its_meaning(text, meant):
    @dataclasses.dataclass
    class Switched(FullDuplex):
        duplex: bool = False

    model = Network(system_model=Switched, duplex=text, buffer="4").scenario.system_model
    assert (model.parameters["duplex"], model.parameters["buffer"]) == (meant, 4)
    with pytest.raises(InputError, match="true or false"):
        Network(system_model=Switched, duplex="half")


def test_an_endless_list_is_refused_at_once():
    class Endless(FullDuplex):
        def transmissions(self, snr):
            return (Transmission(f"{number}", Flow(1)) for number in itertools.count())

    assert "over 4,096 transmissions" in refusal(Endless())


def test_a_value_that_changes_under_a_running_environment_is_refused():
    scale = [1.0]
    env = RelayEnv(system_model=sending(lambda snr: scale[0] * snr["b"]))
    scale[0] = 2.0
    with pytest.raises(InputError, match="make the environment again"):
        env.reset()


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"system_model": FullDuplex, "bufer": 3}, "Did you mean 'buffer'"),
        ({"system_model": FullDuplex, "ul_buffer": 3}, "ul_buffer"),
        ({"system_model": FullDuplex, "scenario": "pico"}, "two-way network"),
        ({"system_model": "math:pi"}, "subclass of relay_env.SystemModel"),
        ({"protocol": "model"}, "Name your model"),
        ({"protocol": "odba", "system_model": FullDuplex}, "its own protocol"),
        ({"protocol": "selection", "system_model": FullDuplex}, "has its own model"),
        ({"protocol": "selection", "first_hop_db": [1, 2]}, "one value for each relay"),
    ],
)
def test_settings_that_do_not_fit_the_model(fields, words):
    with pytest.raises(InputError, match=words):
        Network(**fields)


@pytest.mark.parametrize(
    ("cost", "words"),
    [(math.inf, "cost that is infinite.*a rate of 0"), (-1e200, "cost that is too large.*unit")],
)
def test_the_remedy_for_a_cost_fits_it(cost, words):
    with pytest.raises(InputError, match=words):
        Network(system_model=Model(lambda snr: Transmission("send", Flow(1, "R"), cost=cost)))


def test_a_batch_too_large_for_memory_is_refused_when_it_is_made():
    class Many(FullDuplex):
        def transmissions(self, snr):
            yield from super().transmissions(snr)
            yield from (Transmission(f"{number}", Flow(1)) for number in range(4093))

    network = Network(system_model=Many)
    for envs, delay in (2**20, 0), (64, 10_000):
        with pytest.raises(InputError, match=r"rates and costs.*fewer environments"):
            RelayVectorEnv(envs, network.replace(csi_delay=delay))
    with pytest.raises(InputError, match=r"mask.*fewer environments"):
        RelayVectorEnv(4096, ue_relay_db=[0] * 1024, ue_bs_db=[0] * 1024, masks="info")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_a_mean_that_looks_like_a_ratio_gets_a_warning_where_it_is_given(make):
    selection = "relay_env:RelaySelection-v0"
    make(selection, first_hop_db=[40], second_hop_db=[10])
    with pytest.warns(UserWarning, match="S-R1.*ratio of 100, write 20"):
        env = make(selection, first_hop_db=[100], second_hop_db=[10])
    RelayEnv(env.unwrapped.network)
