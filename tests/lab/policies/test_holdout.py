"""Which rows were played shows in the rate: the trace's last 30% is 20 dB weaker."""

import csv
from pathlib import Path

import numpy as np
import pytest
from plain import plain_trace_rate
from stable_baselines3 import PPO

import relay_baselines
from relay_agents import load_agent, train
from relay_baselines.holdout import Learned, choose_rows
from relay_env import Network, RelayEnv, Scenario
from relay_lab import compare

pytestmark = pytest.mark.usefixtures("hasty", "without_charts")
TINY = {"frames": 2048, "n_envs": 64, "checkpoints": 1}
LEARNED, HELD_OUT, WHOLE = (0, 0.7), (0.7, 1), (0, 1)


def fading_trace(seed):
    gains = np.random.default_rng(seed).exponential(Scenario().mean_gains, (200, 5))
    return 10 * np.log10(gains) - 20 * (np.arange(200) >= 140)[:, None]


def save(path, rows):
    np.savetxt(path, rows, delimiter=",", header="U1R,U2R,U1B,U2B,RB", comments="")


NETWORK = Network(trace=fading_trace(0))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    train(NETWORK, "afterstate", out=folder, **TINY)
    return folder


def rate_on(span, policy, network=NETWORK):
    return pytest.approx(plain_trace_rate(policy, network, span), rel=0.03)


def optimistic(notes):
    return any("trained on some of these rows" in note for note in notes)


def test_python_scores_the_held_out_rows(run):
    agent = load_agent(run, NETWORK)
    played = compare(NETWORK, [agent, "priced"], frames=20_000)
    assert played["afterstate"].sum_rate == rate_on(HELD_OUT, agent) != rate_on(WHOLE, agent)
    tuned_before = relay_baselines.make("priced", NETWORK.replace(trace_span=LEARNED))
    assert played["priced"] == compare(played.network, [tuned_before], frames=20_000)["priced"]
    assert played["priced"] != compare(played.network, ["priced"], frames=20_000)["priced"]
    assert not optimistic(played.notes)


@pytest.mark.parametrize(("span", "noted"), [(LEARNED, True), (WHOLE, True), ((0.9, 1), False)])
def test_a_span_that_is_asked_for_is_kept(run, span, noted):
    agent = load_agent(run)
    network = agent.network if span == LEARNED else NETWORK.replace(trace_span=span)
    played = compare(network, [agent], frames=20_000)
    assert played["afterstate"].sum_rate == rate_on(span, agent)
    assert optimistic(played.notes) == noted


def test_the_command_scores_the_same_rows(cli, run):
    save("a.csv", fading_trace(0))
    save("b.csv", fading_trace(1))
    Path("late.toml").write_text('trace = "a.csv"\ntrace_span = [0.9, 1]')
    other = Network(trace=fading_trace(1))

    def rate(*flags):
        played = cli.json("compare", "--policies", run, "--frames=20000", *flags)
        assert not optimistic(played["notes"])
        return played["results"][0]["sum_rate"]

    assert rate() == rate("--trace=a.csv") == rate_on(HELD_OUT, load_agent(run))
    assert rate("--scenario=late.toml") == rate_on((0.9, 1), load_agent(run))
    moved = load_agent(run, other, transfer=True)
    assert rate("--trace=b.csv", "--transfer") == rate_on(WHOLE, moved, other)


def test_training_ends_on_the_held_out_rows(cli):
    save("a.csv", fading_trace(0))
    quick = ["--frames=2048", "--set=checkpoints=1", "--eval-frames=20000"]
    trained = cli.json("train", "--algo=afterstate", "--trace=a.csv", "--out=run", *quick)
    assert trained["results"][0]["sum_rate"] == rate_on(HELD_OUT, load_agent("run"))


def test_a_study_scores_the_held_out_rows(cli):
    save("a.csv", fading_trace(0))
    Path("study.toml").write_text(
        'algorithms = "afterstate"\nbaselines = "greedy"\neval_frames = 20000\ntrace = "a.csv"\n'
        "[recipes.afterstate]\nframes = 2048\ncheckpoints = 1"
    )
    cli("sweep", "study.toml", "--out=out", "--workers=0")
    greedy, agent = csv.DictReader(Path("out/results.csv").read_text().splitlines())
    assert float(greedy["sum_rate"]) == rate_on(HELD_OUT, relay_baselines.make("greedy", NETWORK))
    assert float(agent["sum_rate"]) == rate_on(HELD_OUT, load_agent(f"out/runs/{agent['cell']}"))
    assert (greedy["track"], agent["track"]) == ("analytic", "model-informed")


def test_a_stock_zip_knows_its_rows(tmp_path):
    network = NETWORK.replace(ul_buffer=0, dl_buffer=0)  # an untrained model is slow to fill any
    model = PPO("MlpPolicy", RelayEnv(network, trace_span=LEARNED), n_steps=64, seed=0).learn(64)
    model.save(tmp_path / "model.zip")
    played = compare(network, [tmp_path / "model.zip"], frames=20_000)
    assert played.results[0].sum_rate == rate_on(HELD_OUT, model, network)


def test_rows_copied_into_another_trace_are_noted(run):
    longer = Network(trace=np.r_[fading_trace(1), fading_trace(0)[:50]])
    assert optimistic(compare(longer, [run], frames=64, transfer=True).notes)


def test_a_policy_whose_rows_are_unknown_is_noted():
    notes = compare(NETWORK, {"mine": lambda observation: 0}, frames=64).notes
    assert any("Which rows mine learned from is not known" in note for note in notes)


@pytest.mark.parametrize(
    ("spans", "played"),
    [
        ([((0, 0.35), (0.35, 0.5))], (0.35, 0.5)),
        ([((0, 0.35), (0.35, 0.5)), ((0, 0.7), (0.7, 1))], (0.7, 1)),
        ([((0.6, 1), None), ((0, 0.1), None)], (0.1, 0.6)),
        ([((0, 1), None)], (0, 1)),
    ],
)
def test_all_play_rows_that_none_learned_from(spans, played):
    learners = [Learned(NETWORK.scenario.trace.digest, *pair) for pair in spans]
    assert choose_rows(NETWORK.scenario, learners).played.trace_span == played


def test_a_planner_that_is_asked_for_is_scored_on_the_rest():
    planner = relay_baselines.make("planner", NETWORK)
    for policy in ("planner", planner):
        played = compare(NETWORK, [policy], frames=20_000, regret=False)
        assert played["planner"].sum_rate == rate_on(HELD_OUT, planner)
        assert not optimistic(played.notes)


def test_a_default_planner_leaves_the_others_their_rows():
    played = compare(NETWORK, frames=20_000, regret=False)
    assert played["greedy"].sum_rate == rate_on(WHOLE, relay_baselines.make("greedy", NETWORK))
    assert "planner was trained on some of these rows" in played.notes[0]
    late = compare(NETWORK.replace(trace_span=(0.9, 1)), frames=64, regret=False)
    assert not optimistic(late.notes)


def test_a_model_that_learned_on_a_slice_of_the_trace_is_noted(tmp_path):
    model = PPO("MlpPolicy", RelayEnv(trace=fading_trace(0)[:140]), n_steps=64, seed=0)
    model.save(tmp_path / "model.zip")
    options = {"frames": 64, "regret": False, "transfer": True}
    assert optimistic(compare(NETWORK, [model], **options).notes)
    notes = compare(NETWORK, [tmp_path / "model.zip"], **options).notes
    assert any("learned from is not known" in note for note in notes)
