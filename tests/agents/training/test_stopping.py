import numpy as np
import pytest
import torch

from relay_agents import load_agent, load_recipe, resume, train
from relay_agents.recipes import recipe_for
from relay_agents.runs.manifest import read_curve
from relay_agents.runs.tensors import read_tensors
from relay_agents.training.stopping import next_stretch
from relay_env import InputError, Network
from relay_lab import compare

pytestmark = pytest.mark.usefixtures("without_charts")
SHORT = {"frames": 64_000, "patience": 2, "n_envs": 64, "learning_rate": 1e-8}  # too slow to gain


def stretches(recipe, reward):
    curve, found = [[0, 0, reward(0)]], []
    while stretch := next_stretch(recipe, curve):
        found.append(stretch)
        curve.append([stretch.last, 0, reward(stretch.last)])
    return found


def test_it_cools_down_after_a_plateau_by_hand():
    """The validation at 675 is the first that has gained nothing since half of its frames."""
    recipe = load_recipe("ppo", frames=6400, patience=2, learning_rate=1)
    found = stretches(recipe, lambda frames: min(frames, 300))
    assert [stretch.last for stretch in found] == [100, 200, 300, 450, 675, 1013]
    assert [found[-2].rate(675), found[-1].rate(675)] == pytest.approx([1 - 675 / 6400] * 2)
    assert found[-1].rate(1013) == pytest.approx(0)
    assert stretches(recipe, lambda frames: frames)[-1].last == 6400


@pytest.mark.parametrize("algo", ["afterstate", "ppo", "maskable-ppo", "dqn"])
def test_by_default_it_stops_soon_only_where_buffers_are_short(algo):
    def share_spent(**fields):
        recipe = recipe_for(Network(**fields), algo, None)
        return stretches(recipe, lambda frames: 1)[-1].last / recipe.frames

    assert share_spent() < 0.2
    for slow in ({"dl_buffer": 50}, {"noise_dbm": 25}, {"correlation": 0.9}):
        assert share_spent(**slow) == pytest.approx(1 if algo == "dqn" else 0.42, abs=0.07)


def test_a_run_on_the_first_releases_recipe_resumes_under_its_name(cli):
    quick = "--frames=1024", "--set=checkpoints=1", "--eval-frames=64", "--out=run"
    cli("train", "--set=n_steps=16", "--set=n_epochs=3", "--set=learning_rate=0.02", *quick)
    cli("train", "--resume", "--recipe=tuned", *quick)
    assert "was trained with" in cli.error("train", "--resume", "--recipe=mlp", *quick)


def test_a_budget_is_spent_in_full():
    patient = {"patience": 2}
    assert load_recipe("ppo", patient).patience
    for recipe in (load_recipe("ppo", patient, frames=6400), load_recipe("ppo", {"frames": 6400})):
        assert [stretch.last for stretch in stretches(recipe, lambda frames: 0)] == [6400]
    with pytest.raises(InputError, match="patience"):
        load_recipe("ppo", patience=1)


@pytest.mark.parametrize("algo", ["afterstate", "ppo", "dqn"])
def test_a_resumed_run_ends_where_an_unbroken_one_does(algo, tmp_path):
    def interrupt(frames, total):
        if frames >= 3500:
            raise KeyboardInterrupt

    unbroken = train(Network(), algo, out=tmp_path / "a", **SHORT)
    with pytest.raises(KeyboardInterrupt):
        train(Network(), algo, out=tmp_path / "b", progress=interrupt, **SHORT)
    assert "stopped after" in load_agent(tmp_path / "b").caveats[0]
    resumed = resume(tmp_path / "b")
    assert 3500 < resumed.origin.stopped_at == unbroken.origin.stopped_at < SHORT["frames"]
    ours, theirs = (read_tensors(tmp_path / run / "weights.safetensors")[0] for run in "ab")
    assert all(torch.equal(ours[name], theirs[name]) for name in ours)
    np.testing.assert_array_equal(*(read_curve(tmp_path / run)[:, ::2] for run in "ab"))
    assert not resumed.caveats
    assert "validation stopped improving" in compare(Network(), [resumed], frames=64).notes[0]

    frames = resumed.origin.stopped_at + 2048
    assert resume(tmp_path / "b", frames=frames).origin.stopped_at is None
    assert read_curve(tmp_path / "b")[-1, 0] == frames
