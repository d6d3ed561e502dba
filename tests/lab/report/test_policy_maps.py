import itertools

import gymnasium
import numpy as np
import pytest
from PIL import Image
from scipy import stats

from relay_env import Flow, InputError, Network, RelayEnv, SystemModel, Transmission
from relay_lab import compare, policy_map
from relay_lab.report.decisions import decision_maps

TWO_RELAYS = {"first_hop_db": [10, 10], "second_hop_db": [10, 10], "rate": 1, "relay_buffer": 2}


def test_max_link_shares_the_frames_among_the_links_that_it_can_use():
    found = policy_map(Network("selection", **TWO_RELAYS), "max-link", "R1", "R2")
    first, second = np.meshgrid([0, 1, 2], [0, 1, 2])
    usable = np.array([first < 2, second < 2, first > 0, second > 0])
    shares = [found.shares[name] for name in ("S-R1", "S-R2", "R1-D", "R2-D")]
    np.testing.assert_allclose(shares, usable / usable.sum(axis=0), atol=0.02)


def test_a_fixed_link_beats_those_that_fade_by_rayleighs_law():
    """At R1 = 0 and R2 = 2, the only rival of S-R1 is R2-D."""
    network = Network("selection", **TWO_RELAYS)
    found = policy_map(network, "max-link", "S-R1", "R1", {"R2": 2}, y_values=[0])
    expected = 1 - np.exp(-(10 ** (found.x_values / 10)) / 10)
    np.testing.assert_allclose(found.shares["S-R1"][0], expected, atol=0.01)
    assert found.at == {"R2": 2}


@pytest.mark.parametrize(
    ("protocol", "name", "place", "at"),
    [
        ("nodba", "DL", (1,), {}),
        ("round-robin", "U2 UL", (1, 0), {"turn": 1}),
        ("traffic-nodba", "U2 DL at BS", (1, 3), {}),
    ],
)
def test_a_policy_that_reads_its_environment_sees_each_cell(protocol, name, place, at):
    network = Network(protocol, noise_dbm=-100, relay_power_dbm=20, bs_power_dbm=20)

    def corner(env):
        def choose(observation):
            is_strong = env.gains[-1] * 1e12 > 1e3  # an SNR of 30 dB
            return int(is_strong and env.queues[place] > 4 and env.turn == at.get("turn", 0))

        return choose

    values = {"x_values": [29, 31], "y_values": [3, 5, 7], "by_action": True}
    found = policy_map(
        network, corner, "RB", name, at | dict.fromkeys(["U1R", "U2R", "U1B", "U2B"], 0), **values
    )
    assert found.shares[network.action_name(1)].tolist() == [[0, 0], [0, 1], [0, 1]]


def test_users_share_the_relays_buffer():
    names, levels = ("U1 UL at relay", "U2 UL at relay"), {"x_values": [0, 6], "y_values": [0, 6]}
    found = policy_map(Network("traffic-odba", ul_buffer=10), "greedy", *names, **levels)
    np.testing.assert_allclose(sum(found.shares.values()), [[2, 2], [2, np.nan]])


class Tokens(SystemModel):
    """Three tokens at most lie in two heaps. Its code fails in any other state."""

    variables = {"a": range(4), "b": range(4)}

    def transmissions(self, snr, state):
        a, b = state["a"], state["b"]
        assert (a + b <= 3).all()
        yield Transmission("clear", cost=-a * b, sets={"a": 0, "b": 0})
        yield Transmission("to a", allowed=a + b < 3, sets={"a": a + 1})
        yield Transmission("to b", allowed=a + b < 3, sets={"b": b + 1})


def test_a_model_is_not_asked_about_states_that_it_cannot_take(tmp_path):
    network = Network(system_model=Tokens)
    found = policy_map(network, lambda observation: 1, "a", "b")
    expected = np.where(np.add.outer(range(4), range(4)) <= 3, 1, np.nan)
    np.testing.assert_array_equal(found.shares["to a"], expected)
    assert "not allowed in 40% of the frames" in found.notes[-1]
    with pytest.raises(InputError, match="can take no state"):
        policy_map(network, "greedy", "a", "b", x_values=[0.5, 3], y_values=[2])

    found.save(tmp_path / "map.png")
    found.save(tmp_path / "map.png")
    assert Image.open(tmp_path / "map.png").width == 3.5 * 300
    assert found._repr_png_().startswith(b"\x89PNG")
    (tmp_path / "paper.pdf").write_text("mine")
    with pytest.raises(InputError, match="did not write it"):
        found.save(tmp_path / "paper.pdf")


def test_a_model_whose_events_cannot_be_listed_still_has_a_map():
    class Bursts(SystemModel):
        links, buffers, events = {"up": 10}, {"Q": 4}, {"burst": stats.zipf(2.5)}

        def transmissions(self, snr):
            yield Transmission("wait")
            yield Transmission("send", Flow(2, source="Q"))

        def between_frames(self, state, events):
            return {"Q": state["Q"] + events["burst"]}

    found = policy_map(Network(system_model=Bursts), "greedy", "up", "Q", y_values=[4])
    assert (found.shares["send"] == 1).all()


def test_the_report_puts_the_optimum_beside_each_policy_without_memory():
    counter = itertools.count()
    policies = {"mine": lambda observation: 0, "counting": lambda _: next(counter) % 3}
    figure = decision_maps(compare(Network(system_model=Tokens), policies, frames=64))
    assert [axes.get_ylabel() for axes in figure.axes if axes.get_ylabel()] == ["optimal", "mine"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"x": "R3"}, "Unknown link, queue or variable 'R3'"),
        ({"x": "R2"}, "must all differ"),
        ({"at": {"R1": 1}}, "must all differ"),
        ({"at": {"turn": 0}}, "Unknown link"),
        ({"x_values": [0, 3]}, "x_values"),
        ({"x_values": [1, 0]}, "rise"),
    ],
)
def test_bad_arguments_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        policy_map(Network("selection", **TWO_RELAYS), "greedy", **{"x": "R1", "y": "R2"} | changes)


def test_a_policy_with_memory_has_no_map():
    env = gymnasium.wrappers.FrameStackObservation(RelayEnv(Network("selection", **TWO_RELAYS)), 2)
    with pytest.raises(InputError, match="has a memory"):
        policy_map(env, lambda frames: int(frames[0, :4].argmax()), "R1", "R2")
