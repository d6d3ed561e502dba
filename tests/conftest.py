import dataclasses
import gc
import json
import os

import gymnasium
import pytest
from helpers import IDS, MODEL_IDS, TRAFFIC_IDS
from hypothesis import HealthCheck, settings
from slow_list import entries_matching

os.environ.setdefault("OMP_NUM_THREADS", "1")  # tests run two at a time
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # dozens of processes import the same modules
gc.set_threshold(100_000)  # collections are slow once torch and Numba are loaded
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)  # The marks must be there before `-m` selects by them.
def pytest_collection_modifyitems(items):
    for item in items:
        if entries_matching(item.path, item.originalname):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(params=IDS)
def protocol(request):
    return request.param


@pytest.fixture
def env_id(protocol):
    """The id of each backlogged protocol. To cover others, a module overrides `protocol`.

    RelayModel-v0 needs a model, so it comes as a spec that names one.
    """
    if protocol in ("model", "state"):
        from reference_models import Nodba
        from state_models import Everything

        spec, model = (
            gymnasium.spec(MODEL_IDS["model"]),
            Nodba if protocol == "model" else Everything,
        )
        return dataclasses.replace(spec, kwargs=spec.kwargs | {"system_model": model})
    return f"relay_env:{(IDS | TRAFFIC_IDS | MODEL_IDS)[protocol]}"


class Cli:
    """Runs `relay-env` in this process. Each call checks the exit status."""

    def __init__(self, capsys):
        self._capsys = capsys

    def __call__(self, *arguments, status=0):
        from relay_lab.cli import main

        self._capsys.readouterr()
        with pytest.raises(SystemExit) as exit_:
            main([str(argument) for argument in arguments])
        printed = self._capsys.readouterr()
        assert exit_.value.code == status, printed.err
        return printed

    def json(self, *arguments, status=0):
        return json.loads(self(*arguments, "--json", status=status).out, parse_constant=pytest.fail)

    def error(self, *arguments):
        return self(*arguments, status=2).err


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    return Cli(capsys)


@pytest.fixture
def hasty(monkeypatch):
    """Give the planner and the bounds fewer samples. They get weaker, but must stay valid.

    Solutions are cached, so do not use this on a network whose precision another test checks.
    """
    monkeypatch.setattr("relay_baselines.memory.planner._SAMPLES", 2**12)
    monkeypatch.setattr("relay_baselines.memory.bound._FRAMES", (256, 256))
    monkeypatch.setattr("relay_baselines.memory.hindsight._FRAMES", (2**9, 2**10))
    monkeypatch.setattr("relay_baselines.optimum.check._LINK_FRAMES", 2**13)


@pytest.fixture
def without_charts(monkeypatch):
    """A report's charts take seconds to draw. This is for tests that never look at them."""
    charts = dict.fromkeys(["delays", "learning", "shares", "queues", "decisions"])
    monkeypatch.setattr("relay_lab.report.page._figures", lambda comparison: charts)


@pytest.fixture
def few_networks(monkeypatch):
    """Draw 2 random networks in place of 32. This is for tests that never look at their figures."""
    monkeypatch.setattr("relay_baselines.random_networks._DEFAULT_NETWORKS", 2)
