"""A figure travels with its interval and its caveats."""

import copy
import csv
from pathlib import Path

import numpy as np
import pytest

from relay_agents import load_agent, load_recipe, train
from relay_baselines import make
from relay_env import InputError, Network, RelayEnv, RelayVectorEnv
from relay_lab import compare, pool_seeds, write_report

UNLIMITED = Network(ul_buffer=np.inf, dl_buffer=np.inf)


def test_delay_and_share_intervals_cover_a_plain_loops_values():
    envs = RelayVectorEnv(4096, max_episode_steps=None)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    steps = [envs.step(envs.action_space.sample()) for _ in range(700)][200:]
    rate = np.mean([step[1] for step in steps])
    delay = np.mean([step[4]["queues"].sum(axis=1) for step in steps]) / rate
    rows = [compare(Network(), ["random"], seed=n, frames=8000).results[0] for n in range(200)]
    for truth, name in ((delay, "delay_ci95"), (rate / 3.9571, "share_of_optimum_ci95")):
        covered = [low < truth < high for low, high in (getattr(row, name) for row in rows)]
        assert 0.9 <= np.mean(covered) <= 0.99


@pytest.mark.parametrize("frames", [None, 3000])
def test_a_delay_that_never_settles_is_flagged(frames):
    played = compare(UNLIMITED, ["paper", "greedy"], frames=frames, regret=False)
    assert (played["paper"].delay_settled, played["greedy"].delay_settled) == (False, True)
    assert "under paper, so the delay has not settled" in played.notes[0]
    assert "warm-up stopped at its cap" in played.notes[1]
    assert played._sheet().tables[1][1][3].endswith("*")


@pytest.mark.parametrize("size", [2, 10, 50])
def test_settled_queues_are_not_flagged(protocol, size):
    network = Network(protocol, ul_buffer=size, dl_buffer=size)
    names = ["paper", "greedy", "random"][(protocol, size) == ("round-robin", 2) :]
    assert compare(network, names, frames=20_000, regret=False).notes == []


def test_a_small_buffer_that_is_seldom_used_is_flagged():
    """Few rates fit in 2 bits, so U2's UL level under paper moves once in thousands of frames."""
    network = Network("round-robin", ul_buffer=2, dl_buffer=2)
    envs, paper = RelayVectorEnv(512, network, max_episode_steps=None), make("paper", network)
    observations, queued = envs.reset(seed=0)[0], []
    for _ in range(4000):
        observations, *_, info = envs.step(paper.predict(observations)[0])
        queued.append(info["queues"].mean())
    assert np.mean(queued[3000:]) > 1.5 * np.mean(queued[256:881])
    assert not compare(network, ["paper"], frames=20_000, regret=False)["paper"].delay_settled


@pytest.mark.parametrize("frames", [20_000, 2_097_152])
def test_a_buffer_that_fills_only_late_in_the_warm_up_is_not_flagged(frames):
    """With eight users the relay's DL buffer is seldom fed, so it fills slowly."""
    network = Network(
        ue_relay_db=[-3, -5, -7, -9, -11, -13, -16, -20],
        ue_bs_db=[-45, -38, -42, -35, -47, -40, -33, -37],
    )
    assert compare(network, ["optimal"], frames=frames).notes == []


@pytest.mark.parametrize("frames", [2000, 70_000, None])
@pytest.mark.parametrize(("policy", "arrivals"), [("greedy", 0.5), ("hops", 1.0)])
def test_queues_that_grow_under_traffic_are_flagged(policy, arrivals, frames):
    """The first is a weak rule on a network that could keep up, and the second is overload."""
    network = Network("traffic-odba", source_buffer=np.inf, ul_arrivals=arrivals)
    played = compare(network, [policy], frames=frames)
    assert not played[policy].delay_settled
    assert played[policy].delay_p99 is None
    assert any("still growing" in note for note in played.notes)
    assert all(cell.endswith("*") for cell in played._sheet().tables[1][1][1:])


def test_one_growing_flow_is_not_hidden_by_another_that_is_full():
    network = Network("traffic-odba", ul_arrivals=[0.5, 0.005], source_buffer=200)
    result = compare(network, ["direct"], frames=2**20)["direct"]
    # U2's direct link carries about 0.004 bits a frame, so its queue takes 200,000 frames to fill.
    assert not result.delay_settled


def test_the_table_gives_intervals_and_says_what_each_policy_was_told(cli):
    printed = cli("compare", "--policies=femto-nodba,paper", "--frames=20000").out
    header, _, agent, paper = printed.splitlines()[2:6]
    assert " ".join(header.split()) == "Policy Track Sum rate % of optimum Regret Gain vs paper"
    assert (agent.split()[1], paper.split()[1]) == ("model-informed", "analytic")
    assert agent.count("±") == 4
    assert "told the rate formulas" in printed


@pytest.mark.parametrize(
    ("recipe", "track"),
    [("tuned", "model-informed"), ("mlp", "model-informed"), ("untuned", "model-free")],
)
def test_a_recipes_track(recipe, track):
    assert load_recipe("ppo", recipe).track == track


def test_an_agent_object_keeps_its_caveats(tmp_path):
    def interrupt(frames, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(Network(), "afterstate", out=tmp_path, progress=interrupt)
    assert "stopped after 0" in compare(Network(), [load_agent(tmp_path)], frames=64).notes[0]


def test_a_study_keeps_the_notes(cli):
    Path("study.toml").write_text(
        'baselines = ["optimal", "random"]\neval_frames = 2000\ncorrelation = 0.5\n'
        "[grid]\nbuffers = [inf]"
    )
    cli("sweep", "study.toml", "--out=out", "--workers=0")
    optimal, random = csv.DictReader(Path("out/results.csv").read_text().splitlines())
    assert "It is not optimal here" in optimal["notes"]
    assert "the delay has not settled" in random["notes"]
    assert float(random["delay_ci95_low"]) < float(random["delay"])
    assert random["delay_settled"] == "False"


@pytest.mark.parametrize(
    ("attribute", "fields", "is_hidden"),
    [
        ("gains", {"csi_delay": 1}, True),
        ("gains", {}, False),
        ("queues", {"csi_delay": 1}, False),
        ("mean_gains_db", {"shadowing_db": 10}, True),
        ("mean_gains_db", {"shadowing_db": 10, "show_means": True}, False),
    ],
)
def test_a_policy_that_reads_what_the_observation_hides_gets_a_note(attribute, fields, is_hidden):
    env = RelayEnv(**fields)
    policies = {"reader": lambda _: int(getattr(env, attribute)[0] > 0), "honest": lambda _: 0}
    networks = 2 if "shadowing_db" in fields else None
    notes = compare(env, policies, frames=64, regret=False, networks=networks).notes
    noted = [note.split(",")[0] for note in notes if "observation hides" in note]
    assert noted == [f"reader read the environment's {attribute}"] * is_hidden


def test_a_policy_that_beats_the_bound_gets_a_note(hasty):
    """With no buffers and useless CSI, one who tries each action on a copy picks the best user."""
    env = RelayEnv(ul_buffer=0, dl_buffer=0, csi_delay=1, ue_bs_db=[-30, -30])

    def foresight(observation):
        return int(np.argmax([copy.deepcopy(env).step(action)[1] for action in range(2)]))

    notes = compare(env, {"seer": foresight, "honest": lambda _: 0}, frames=512).notes
    assert [note.split()[0] for note in notes if "beat the upper bound" in note] == ["seer"]


def test_pooled_seeds_have_students_interval(tmp_path, without_charts):
    rows = ["greedy", "priced", "paper"]  # They stand in for three trainings.
    played = compare(Network(), [*rows, "random", "optimal"], frames=2**16)
    pooled = pool_seeds(played, "mine", rows)
    rates = [played[row].sum_rate for row in rows]
    margin = 4.303 * np.std(rates, ddof=1) / np.sqrt(3)
    assert pooled["mine"].ci95 == pytest.approx(np.mean(rates) + np.array([-margin, margin]), 1e-3)
    both = pool_seeds(pooled, "other", ["random", "optimal"])
    assert both["mine"] == pooled["mine"]
    write_report(both, tmp_path / "report.html")
    for name, seeds in [("paper", rows), ("x", rows[:1]), ("x", ["paper"] * 2), ("x", ["a", "b"])]:
        with pytest.raises(InputError):
            pool_seeds(played, name, seeds)


def test_the_table_says_that_one_training_is_not_all():
    caveat = "one training differs from another"
    assert caveat in str(compare(Network(), ["femto-nodba"], frames=64))
    assert caveat not in str(compare(Network(), ["paper"], frames=64))
