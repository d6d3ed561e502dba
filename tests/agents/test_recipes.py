import pytest

from relay_agents import load_recipe
from relay_env import InputError


def test_flags_change_a_file_which_changes_a_built_in_recipe(tmp_path):
    text = 'Recipe = "MLP"\r\nN_steps = "32"\r\nlearning-rate = 1e−3\r\n'
    text += "hidden = [8, 8]\r\nshaping = False\r\n"
    (tmp_path / "mine.toml").write_bytes(text.encode("utf-16"))
    recipe = load_recipe("maskable-ppo", tmp_path / "mine.toml", n_steps=8, frames="1e4")
    changes = {
        "n_steps": 8,
        "frames": 10_000,
        "patience": 0,
        "learning_rate": 1e-3,
        "hidden": (8, 8),
        "shaping": False,
    }
    assert recipe == load_recipe("ppo", "mlp").model_copy(update=changes)


@pytest.mark.parametrize(
    ("algo", "recipe", "message"),
    [
        ("pp", None, "Did you mean 'ppo'"),
        ("dqn", "untuned", "Unknown dqn recipe"),
        ("dqn", {"n_steps": 4}, "Unknown dqn setting 'n_steps'"),
        ("ppo", {"gamma": 1.5}, "gamma = 1.5"),
        ("ppo", {"frames": 0}, "frames = 0"),
        ("ppo", {"frames": 2.5}, "frames = 2.5"),
        ("ppo", {"n_epochs": True}, "n_epochs"),
        ("ppo", {"learning_rate": "nan"}, "learning_rate"),
        ("ppo", {"n_steps": 10**6}, "n_steps × n_envs"),
        ("afterstate", "absent.toml", "Cannot read the recipe file"),
    ],
)
def test_bad_settings_are_named(algo, recipe, message):
    with pytest.raises(InputError, match=message):
        load_recipe(algo, recipe)
