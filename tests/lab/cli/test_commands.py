import html.parser
import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from PIL import Image

QUICK = ("--frames=4096", "--set=n_envs=64", "--set=checkpoints=1", "--eval-frames=4000")
OWN_POLICIES = """
import relay_baselines
print("chatter")

def always_t1(observation):
    return 0

def built(env):
    return relay_baselines.make("greedy", env)

class Steady:
    def draw(self, rng, mean_gains, shape, state):
        return rng.uniform(0.5, 1.5, shape) * mean_gains, None
"""


def test_solve(cli):
    solved = cli.json("solve", "--protocol=ODBA", "--scenario=pico", "--out=solved.json")
    assert solved["lambdas"] == pytest.approx([-0.6923, -0.6634], abs=0.002)
    figures = [solved[key] for key in ("paper_optimum", "ceiling", "optimum")]
    assert figures == pytest.approx([4.4373, 4.4373, 4.1305], rel=2e-3)
    assert json.loads(Path("solved.json").read_text()) == solved
    assert "4.437" in cli("solve", "--protocol=odba", "--scenario=pico").out


def test_solve_takes_fields_as_flags(cli, hasty):
    flags = ["--ue-relay-db", "-5,-9,-14", "--ue-bs-db=[-38, -42, -30]", "--relay-bs-db", "-3"]
    flags += ["--relay-power-dbm=24", "--ul-buffer=inf", "--dl-buffer=0", "--correlation=0.5"]
    solved = cli.json("solve", "--protocol=round-robin", *flags)
    assert (np.shape(solved["lambdas"]), solved["optimum"]) == ((3, 2), None)
    assert solved["ceiling"] == pytest.approx(4.7316, rel=2e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "--bs-power-dbm=39810"], "bs_power_dbm = 39810"),
        (["solve", "--protocol=nobda"], "Did you mean 'nodba'"),
        (["solve", "--scenario=absent.toml"], "absent.toml"),
        (["compare", "--policies=direct"], "no 'direct'"),
        (["compare", "--policies=."], "not a run"),
        (["compare", "--policies=absent.zip"], "absent.zip"),
        (["compare", "--seed=-1"], "seed = -1"),
        (["compare", "--policies=greedy", "--lambdas=-0.4,-0.2"], "--lambdas"),
        (["compare", "--policies=femto-odba", "--protocol=nodba"], "cannot play NODBA"),
        (["train", "--frames=0"], "frames = 0"),
        (["train", "--set=gama=0.9"], "Did you mean 'gamma'"),
        (["train", "--set=gamma"], "key=value"),
        (["train", "--resume"], "--resume needs --out"),
        (["train", "--channel=math:pi"], "draw"),
        (["watch", "--out=play.mp4"], ".gif"),
        (["figures", "--only=9"], "Unknown figure"),
        (["sweep", "absent.toml"], "absent.toml"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_nothing(cli, arguments, message):
    assert message in cli.error(*arguments)
    assert not list(Path().iterdir())


def test_a_missing_extra_is_one_line(cli, monkeypatch):
    monkeypatch.setattr("relay_lab.extras._MODULES", {"train": ["no_such_module"]})
    assert cli.error("train").splitlines() == [
        'Error: Training needs the train extra: pip install ".[train]" in a clone.'
    ]


def test_compare_takes_users_policies(cli):
    Path("own.py").write_text(OWN_POLICIES)
    names = ["own:always_t1", "own:built", "greedy"]
    played = cli.json("compare", "--policies", ",".join(names), "--frames=3000")
    t1, built, greedy = played["results"]
    assert (t1["policy"], t1["shares"]["T1"], t1["track"]) == ("own:always_t1", 1, None)
    assert built["sum_rate"] == greedy["sum_rate"]


def test_a_maskable_zip_is_given_its_masks(cli):
    """With no buffers T3 and T4 move nothing, yet this model wants T3 above all."""
    env = gymnasium.make("relay_env:RelayNODBA-v0", ul_buffer=0, dl_buffer=0)
    model = pytest.importorskip("sb3_contrib").MaskablePPO("MlpPolicy", env, seed=0)
    model.policy.action_net.bias.data[4] = 100
    model.save("masked.zip")
    assert model.predict(env.reset(seed=0)[0], deterministic=True)[0] == 4
    flags = ["--policies=masked.zip", "--frames=3000", "--ul-buffer=0", "--dl-buffer=0"]
    assert cli.json("compare", *flags)["results"][0]["shares"]["T3"] == 0


def test_a_flat_dqn_zip_plays_odba(cli, without_charts):
    cli("train", "--algo=dqn", "--protocol=odba", "--out=run", *QUICK)
    run, zipped = cli.json("compare", "--policies=run,run/model.zip", "--frames=3000")["results"]
    assert run["sum_rate"] == zipped["sum_rate"]


def test_own_lambdas_reach_the_policy(cli):
    (row,) = cli.json("compare", "--policies=paper", "--lambdas=-0.4,0.1", "--frames=3000")[
        "results"
    ]
    assert row["shares"]["T2"] == row["shares"]["T4"] == 0


class Page(html.parser.HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_train_compare_and_report(cli):
    name = "<script>$\\x$[red]&"
    trained = cli.json("train", "--protocol=odba", "--ul-buffer=4", "--out", name, *QUICK)[
        "results"
    ]
    assert [row["policy"] for row in trained] == [
        "ppo",
        "optimal",
        "priced",
        "paper",
        "greedy",
        "direct",
        "random",
    ]
    assert "already holds a run" in cli.error("train", "--out", name)
    assert "trained with 4.0" in cli.error("train", "--out", name, "--resume", "--ul-buffer=5")
    assert cli.json("compare", "--policies", name, "--frames=4000")["results"] == trained[:1]

    printed = cli(
        "compare", "--policies", f"{name},{name},paper", "--frames=4000", "--out=page.html"
    ).out
    page = Page("page.html")
    assert f"ppo ({name})" in printed
    assert f"ppo ({name})" in page.text
    assert not {"script", "link", "iframe"} & {tag for tag, _ in page.tags}
    assert [attributes["src"][:15] for tag, attributes in page.tags if tag == "img"] == [
        "data:image/png;"
    ] * 4


def test_several_seeds_report_their_spread(cli):
    values = cli.json("train", "--algo=afterstate", "--seeds=3", "--seed=5", "--out=many", *QUICK)
    mean, *seeds = values["results"][:4]
    rates = [row["sum_rate"] for row in seeds]
    assert [row["policy"] for row in (mean, seeds[0])] == ["afterstate", "afterstate (seed 5)"]
    assert mean["sum_rate"] == pytest.approx(np.mean(rates))
    assert mean["ci95"][1] - mean["sum_rate"] > 4.302 * np.std(rates, ddof=1) / 3**0.5 > 0
    for weights in Path("many/seed-7").glob("*.safetensors"):
        weights.unlink()  # as if it had been stopped before the last seed
    assert (
        cli.json("train", "--resume", "--out=many", "--eval-frames=4000")["results"]
        == values["results"]
    )


def test_a_run_keeps_its_trace(cli, hasty):
    rows = np.random.default_rng(0).uniform(-25, -5, (50, 5))
    np.savetxt("gains.csv", rows, delimiter=",", header="U1R,U2R,U1B,U2B,RB", comments="")
    trained = cli.json("train", "--algo=afterstate", "--trace=gains.csv", "--out=run", *QUICK)
    Path("gains.csv").unlink()
    assert (
        cli.json("compare", "--policies=run", "--frames=4000")["results"] == trained["results"][:1]
    )
    assert (
        cli.json("train", "--resume", "--out=run", "--eval-frames=4000")["results"]
        == trained["results"]
    )


def test_a_run_never_imports_its_channel_unasked(cli, hasty):
    Path("steady.py").write_text(OWN_POLICIES)
    cli("train", "--algo=afterstate", "--channel=steady:Steady", "--out=run", *QUICK)
    assert "--channel steady:Steady" in cli.error("compare", "--policies=run")
    assert cli.json("compare", "--policies=run", "--channel=steady:Steady", "--frames=100")[
        "results"
    ]


def test_watch_saves_a_gif(cli, protocol):
    cli("watch", "--protocol", protocol, "--policy=greedy", "--frames=3", "--out=play.gif")
    with Image.open("play.gif") as gif:
        assert gif.n_frames == 3
