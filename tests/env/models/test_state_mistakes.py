"""What a researcher may get wrong in a model with state, and what they are told."""

import random

import numpy as np
import pytest
from scipy import stats

from relay_env import Continuous, Flow, InputError, Network, RelayEnv, SystemModel, Transmission


def recharged(state, events):
    return {"battery": np.minimum(state["battery"] + events["sun"], 5)}


def model(second=lambda snr, state: Transmission("idle"), between=recharged, **attributes):
    class Mine(SystemModel):
        links, buffers = {"a": 10}, {"R": 4}
        variables, events = {"battery": range(6)}, {"sun": stats.bernoulli(0.5)}

        def transmissions(self, snr, state):
            yield Transmission(
                "relay", Flow(1, into="R"), Flow(1, source="R"), allowed=state["battery"] < 5
            )
            yield second(snr, state)

        def between_frames(self, state, events):
            return between(state, events)

    return type("Mine", (Mine,), attributes)


def refusal(*arguments, **attributes):
    with pytest.raises(InputError) as caught:
        Network(system_model=model(*arguments, **attributes))
    return str(caught.value)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        (lambda state: {"sets": {"battery": state["battery"] - 1}}, "'battery' to -1.*battery = 0"),
        (lambda state: {"sets": {"battery": state["battery"] / 2}}, r"to \d.5.*range\(0, 6\)"),
        (lambda state: {"on_success": {"battery": 9}}, "'battery' to 9"),
        (lambda state: {"sets": {"batery": 0}}, "'batery'.*Did you mean 'battery'"),
        (lambda state: {"sets": {"R": 0}}, "buffer 'R' in sets"),
        (lambda state: {"success": 0.3 * state["battery"]}, "success=1.2.*battery = 4"),
        (lambda state: {"success": np.nan}, "success=nan"),
        (lambda state: {"allowed": state["battery"]}, "allowed=2.*comparison"),
        (lambda state: {"measures": {"power": np.inf}}, "'power' that is infinite"),
    ],
)
def test_a_wrong_value_is_refused_with_its_transmission_and_line(keywords, words):
    def second(snr, state):
        return Transmission("mine", **keywords(state))

    with pytest.raises(InputError, match=f"(?s)'mine'.*{words}.*line.*return Transmission"):
        Network(system_model=model(second))


def test_what_is_not_allowed_is_not_looked_at():
    def second(snr, state):
        left = state["battery"] - 2
        return Transmission("mine", Flow(np.sqrt(left)), allowed=left >= 0, sets={"battery": left})

    env = RelayEnv(system_model=model(second))
    env.reset(options={"state": {"battery": 5}})
    assert env.step(1)[1] == np.sqrt(3)


def changed_in_place(state, events):
    state["battery"] += 1
    return state


def overflowing(state, events):
    return {"battery": state["battery"] + events["sun"]}


@pytest.mark.parametrize(
    ("between", "words"),
    [
        (overflowing, "'battery' to 6, where R = .*battery = 5, sun = 1"),
        (lambda state, events: {"batery": 1}, "'batery'.*Did you mean 'battery'"),
        (lambda state, events: {"battery": events["son"]}, "no event 'son'.*Did you mean 'sun'"),
        (lambda state, events: {"battery": 0, "R": state["R"] - 1}, "'R' to -1.*np.maximum"),
        (lambda state, events: None, "return a dict"),
        (lambda state, events: {"battery": min(state["battery"], 5)}, "np.minimum"),
        (changed_in_place, "must not be changed"),
        (lambda state, events: {"battery": events["sun"].mean()}, "another block"),
        (lambda state, events: {"battery": events["sun"].max()}, "another block"),
        (lambda state, events: {"battery": 1 * (random.random() < 1e-9)}, "random numbers"),
        (lambda state, events: {"battery": stats.bernoulli(1e-9).rvs()}, "random numbers"),
        (lambda state, events: {}, "Nothing changes the variable 'battery'"),
    ],
)
def test_mistakes_between_frames(between, words):
    with pytest.raises(InputError, match=words):
        Network(system_model=model(between=between))


dice = np.random.default_rng(0)


@pytest.mark.parametrize(
    "cost",
    [
        lambda state: state["battery"].mean(),
        lambda state: np.sum([state["battery"], state["R"]]),
        lambda state: 1.0 * (dice.random(len(state["R"])) < 0.01),
    ],
)
def test_a_function_may_not_mix_frames_or_throw_dice(cost):
    message = refusal(lambda snr, state: Transmission("mine", cost=1 + cost(state)))
    assert "'mine' gave one frame another cost" in message


def test_a_state_where_nothing_is_allowed():
    message = refusal(lambda snr, state: Transmission("mine", allowed=state["battery"] < 5))
    assert all(part in message for part in ("No transmission is allowed", "battery = 5", __file__))


@pytest.mark.parametrize(
    ("attributes", "words"),
    [
        ({"events": {"sun": stats.bernoulli}}, "frozen"),
        ({"events": {"sun": stats.norm}}, "frozen"),
        ({"events": {"sun": 0.4}}, "frozen"),
        ({"events": {"sun": stats.multinomial(1, [0.5, 0.5])}}, "one number"),
        ({"events": {"sun": stats.bernoulli([0.1, 0.2])}}, "its own name"),
        ({"events": {"sun": stats.bernoulli(1.4)}}, "out of range"),
        ({"variables": {"battery": 5}}, "give its values"),
        ({"variables": {"battery": ["low", "high"]}}, "finite numbers"),
        ({"variables": {"battery": [0, 1, 1]}}, "the same"),
        ({"variables": {"battery": Continuous(2, 1)}}, "low < high"),
        ({"variables": {"battery": Continuous(0, np.inf)}}, "must be from"),
        ({"variables": {"battery": range(6), "R": range(2)}}, "'R' names two"),
        ({"variables": ["battery"]}, "dict such as"),
        ({"at_most": {"powr": 1}}, "limit on 'powr'"),
        ({"at_least": {"battery": np.nan}}, "one number"),
        ({"at_most": 3}, "dict such as"),
        ({"atmost": {"battery": 1}}, "atmost sets no limit"),
        ({"between_frames": lambda _, state, events: {"battery": ~events["sun"] % 2}}, "x == 0"),
        ({"between_frames": lambda self, state: {}}, r"between_frames\(self, state, events\)"),
        ({"between_frames": None, "between_frame": recharged}, "between_frame is never called"),
    ],
)
def test_mistakes_in_what_is_declared(attributes, words):
    with pytest.raises(InputError, match=words):
        Network(system_model=model(**attributes))


def test_a_limited_measure_in_two_spellings():
    class Spelt(SystemModel):
        at_most = {"power": 1}

        def transmissions(self, snr):
            yield Transmission("low", Flow(1), measures={"power": 1})
            yield Transmission("high", Flow(2), measures={"Power": 3})

    with pytest.raises(InputError, match="'Power' and 'power'"):
        Network(system_model=Spelt)


def test_a_worth_belongs_to_delivered_bits():
    assert "delivered" in refusal(lambda snr, state: Transmission("x", Flow(1, into="R", worth=2)))
    assert "negative" in refusal(lambda snr, state: Transmission("x", Flow(1, worth=-1)))


def test_a_late_fault_leaves_the_environment_as_it_was():
    def counting(state, events):
        return {"battery": state["battery"] + 1}

    env = RelayEnv(system_model=model(between=counting, variables={"battery": range(300)}))
    env.reset(seed=0)
    with pytest.raises(InputError, match="'battery' to 300"):
        for _ in range(300):
            env.step(1)
    assert env.state["battery"] == 299


def test_a_model_of_plain_flows_is_told_of_declarations_that_nothing_reads():
    class Forgetful(SystemModel):
        links, events, at_most = {"a": 0}, {"sun": stats.bernoulli(0.5)}, {"power": 1}

        def transmissions(self, snr):
            yield Transmission("send", Flow(snr["a"]))

    with pytest.warns(UserWarning) as caught:
        RelayEnv(system_model=Forgetful)
    assert [str(each.message)[:18] for each in caught] == [
        "Nothing reads its ",
        "Its at_most sets n",
    ]


def test_a_penalty_in_the_class_is_not_taken_for_the_setting():
    with pytest.warns(UserWarning, match="own drop_penalty.*setting of that name is 0"):
        RelayEnv(system_model=model(drop_penalty=20))
