"""`compare(method="chain")`, against exact chains, queueing theory and simulation."""

import dataclasses
import json
import math
import re
from pathlib import Path

import chain_cases
import gymnasium
import numpy as np
import pytest
import state_models
from chain_cases import HIGH_SNR, selection
from chains import Selection
from scipy import stats

from relay_env import Flow, InputError, Network, RelayEnv, SystemModel, Transmission
from relay_lab import compare

FEW = 2**16


def chain(env, policy, frames=FEW, **options):
    return compare(env, {"it": policy}, method="chain", frames=frames, regret=False, **options)


def holds(result, figure, truth):
    """Whether an interval, made half as wide again so that no seed need be lucky, holds `truth`."""
    value = getattr(result, figure)
    low, high = getattr(result, "ci95" if figure == "sum_rate" else f"{figure}_ci95")
    return value - 1.5 * (value - low) <= truth <= value + 1.5 * (high - value)


@pytest.mark.parametrize("size", HIGH_SNR)
def test_outages_too_rare_to_count(size):
    exact, network = selection(*size)
    found = compare(network, ["optimal", "max-link"], method="chain", frames=2**18)
    outages = [result.outage for result in found.results]
    assert outages == pytest.approx(HIGH_SNR[size], rel=0.05, abs=0)
    truth, best, result = exact.max_link(), exact.best(), found["max-link"]
    assert all(holds(result, name, value) for name, value in truth._asdict().items())
    assert holds(found["optimal"], "outage", best.outage)
    assert result.regret == pytest.approx(best.sum_rate - truth.sum_rate, rel=0.05)


def test_a_buffer_too_slow_for_a_simulation():
    """The weak relay is chosen about once in a million frames, and its buffer is then half full."""
    exact = Selection([30, 0], [30, 0], 3, 1)
    found = chain(Network("selection", **exact.fields), "max-link", 2**19)
    assert holds(found["it"], "delay", exact.max_link().delay)
    assert found["it"].means["R2"] == pytest.approx(1.5, rel=0.2)


def test_a_printed_interval_covers_the_digits_that_are_cut_off():
    exact, network = selection(5, 2, 4, 2)
    value, margin = re.findall(r"(0\.\d{4}) ±(\S+e-\d+)", str(chain(network, "optimal")))[0]
    assert abs(float(value) - exact.best().outage) <= float(margin) < 1e-4


def test_random_choices():
    exact, network = selection(5, 2, 2, 1)
    dice = np.random.default_rng(0)
    for policy in ("random", lambda observation: int(dice.integers(4))):
        found = chain(network, policy, 2**14)
        assert all(holds(found["it"], *pair) for pair in exact.random()._asdict().items())
    assert "taken to choose at random" in str(found.notes)


@pytest.mark.parametrize("kind", ["Promising", "Sliver", "Tail", "Island", "Balancing"])
def test_an_interval_holds_a_policy_that_errs_in_rare_frames(kind):
    policy = getattr(chain_cases, kind)(*(pair := selection(28, 2, 4, 2)))
    found, truth = chain(pair[1], policy, 2**18), policy.figures()
    result = found["it"]
    assert all(holds(result, name, value) for name, value in truth._asdict().items())
    if kind != "Island":
        assert result.outage == pytest.approx(truth.outage, rel=0.25, abs=0)
    # Only the user's word can rule out a patch like the island's.
    assert (result.outage_ci95[1] < 1.05 * truth.outage) == (kind == "Promising")
    assert ("mistakes too rare" in str(found.notes)) == (kind != "Promising")


def test_a_broken_promise_is_not_relied_on():
    policy = chain_cases.Sliver(*(pair := selection(28, 2, 4, 2)))
    _, without_promise = chain(pair[1], policy)["it"].outage_ci95
    policy.never_wastes_a_frame = True
    found = chain(pair[1], policy)
    assert "does not rely on that" in str(found.notes)
    assert holds(found["it"], "outage", policy.figures().outage)
    assert found["it"].outage_ci95[1] == pytest.approx(without_promise, rel=0.5)


def test_a_policy_that_leaves_a_relay_alone_counts_from_the_start():
    """It fills and empties the first relay in turn, so a packet takes two tries that work."""
    exact, network = selection(10, 2, 2, 1)
    found = chain(network, lambda observation: 2 if observation[4] else 0, 2**12)
    assert found["it"].sum_rate == pytest.approx(exact.works[0] / 2)
    assert found["it"].distributions["R2"] == {"values": [0, 1, 2], "shares": [1, 0, 0]}
    assert "depends on the start" in str(found.notes)


def test_wrappers_and_reads_of_the_environment_are_played():
    exact, network = selection(8, 2, 2, 1)

    def max_link(env):
        return lambda _: int(np.argmax(env.unwrapped.gains * env.unwrapped.action_masks()))

    def mirrored(observation):
        fills = -observation[4:]
        return int(np.where(np.r_[fills < 1, fills > 0], -observation[:4], -99).argmax())

    env = RelayEnv(network)
    wrapped = gymnasium.wrappers.TransformObservation(env, np.negative, env.observation_space)
    for result in (chain(env, max_link, 2**13)["it"], chain(wrapped, mirrored, 2**13)["it"]):
        assert all(holds(result, *pair) for pair in exact.max_link()._asdict().items())


def test_an_sb3_model_agrees_with_its_simulation():
    sb3 = pytest.importorskip("stable_baselines3")
    env = RelayEnv(selection(8, 2, 2, 1)[1])
    model = sb3.PPO("MlpPolicy", env, n_steps=256, seed=0).learn(1024)
    worked, played = chain(env, model)["it"], compare(env, [model], frames=FEW).results[0]
    for figure in ("outage", "delay"):
        ours, theirs = (getattr(each, f"{figure}_ci95") for each in (worked, played))
        assert ours[0] < theirs[1] and theirs[0] < ours[1]
        assert ours[1] - ours[0] < 0.1 * ours[1]


@dataclasses.dataclass
class Queue(SystemModel):
    """Packets arrive at random. One is sent if its link works, and is lost one time in five."""

    is_continuous: bool = False
    links = {"up": 10}
    buffers = {"Q": 12}
    at_most = {"tries": 0.5}

    @property
    def events(self):
        return {"luck": stats.uniform() if self.is_continuous else stats.bernoulli(0.9)}

    def transmissions(self, snr):
        packet = Flow(np.where(snr["up"] > 1, 1, 0), source="Q")
        yield Transmission("send", packet, success=0.8, measures={"tries": 1})
        yield Transmission("wait")

    def between_frames(self, state, events):
        return {"Q": state["Q"] + (events["luck"] < 0.1)}


@pytest.mark.parametrize("is_continuous", [False, True])
def test_a_queue_with_losses_and_arrivals(is_continuous):
    network = Network(system_model=Queue(is_continuous))
    result = chain(network, lambda observation: 0, 2**12)["it"]
    serves = 0.8 * math.exp(-0.1)
    up, down = 0.1 * (1 - serves), 0.9 * serves
    shares = np.cumprod([1, 0.1 / down, *[up / down] * 11])
    shares /= shares.sum()
    tolerance = 0.01 if is_continuous else 1e-6
    assert result.distributions["Q"]["shares"] == pytest.approx(shares, rel=10 * tolerance, abs=0)
    assert result.drop_rate == pytest.approx(shares[-1] * up, rel=10 * tolerance, abs=0)
    assert result.means == pytest.approx({"tries": 1, "Q": shares @ np.arange(13)}, rel=tolerance)
    assert holds(result, "sum_rate", 0.1) and result.within_limits is False


def test_ages_and_a_limit_on_a_mean():
    found = compare(state_models.WITH_LIMITS["RationedUpdates"].network, method="chain", frames=FEW)
    assert holds(found["optimal"], "objective", -3.2) and found["optimal"].within_limits
    assert holds(found["random"], "objective", -4) and found["random"].within_limits is False


class Combining(SystemModel):
    """Two copies of a packet are added up, so no threshold on one link decides an outage."""

    links = {"a": 40, "b": 40}

    def transmissions(self, snr):
        yield Transmission("both", Flow(np.where(snr["a"] + snr["b"] > 1, 1, 0)))


def test_an_outage_that_depends_on_two_links_together():
    result = chain(Network(system_model=Combining), "greedy", 2**18)["it"]
    assert result.outage == pytest.approx(truth := stats.gamma(2).cdf(1e-4), rel=0.05, abs=0)
    assert holds(result, "outage", truth)


def test_rician_fading():
    network = Network(system_model=Combining, rician_k=3, snr_shift_db=-30)
    assert holds(chain(network, "greedy")["it"], "outage", stats.ncx2(4, 12).cdf(0.8))


def test_an_estimate_of_0_has_an_upper_limit():
    class Strong(SystemModel):
        links = {"a": 100}

        def transmissions(self, snr):
            yield Transmission("send", Flow(np.where(snr["a"] > 1e-7, 1, 0)))

    result = chain(Network(system_model=Strong), "greedy")["it"]
    assert result.outage == 0 and result.outage_ci95[1] >= 1e-17


class InTurn:
    """It takes the next link that would move a packet, so its memory never costs a frame."""

    last = 0

    def __call__(self, observation, action_masks):
        self.last = (self.last + 1 + np.roll(action_masks, -self.last - 1).argmax()) % 4
        return self.last


def test_a_memory_is_found_and_refused():
    network = selection(10, 2, 4, 1)[1]
    stacked = gymnasium.wrappers.FrameStackObservation(RelayEnv(network), 2)
    for env, policy in (network, InTurn()), (stacked, lambda frames: int(frames[0, :4].argmax())):
        with pytest.raises(InputError, match="it has a memory"):
            chain(env, policy)


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"correlation": 0.5}, "With correlation, frames"),
        ({"csi_delay": 1}, "With csi_delay"),
        ({"shadowing_db": 4}, "each network has another chain"),
        ({"rate": None}, "R1 cannot be listed"),
        ({"relay_buffer": math.inf}, "R1 has no limit"),
        ({"relay_buffer": 60}, "too large"),
    ],
)
def test_a_network_without_a_chain_is_refused(fields, reason):
    with pytest.raises(InputError, match=reason):
        chain(Network("selection", **{"rate": 1} | fields), "max-link")


def test_the_command_points_to_the_chain_and_says_that_it_used_it(cli):
    flags = "--protocol=selection --first-hop-db=38 --second-hop-db=38 --rate=1 --relay-buffer=4"
    flags = "compare", *flags.split(), "--policies=optimal", "--frames=10000"
    assert "--method chain" in str(cli.json(*flags)["notes"])
    cli(*flags, "--method=chain", "--out=out")
    found = json.loads(Path("out/results.json").read_text())
    assert (found["method"], found["warm_up"]) == ("chain", 0)
    for name in ("report.html", "results.md", "results.tex"):
        assert "own Markov chain" in Path("out", name).read_text(encoding="utf-8")
    assert "system models" in cli.error("compare", "--method=chain")
    assert "Unknown method" in cli.error("compare", "--method=exact")
