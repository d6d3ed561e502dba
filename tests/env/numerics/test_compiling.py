import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import relay_env
from relay_env.numerics.logarithm import log32, quick_log2

STEP = "import relay_env; env = relay_env.RelayEnv(); env.reset(seed=0); print(env.step(0)[1])"
# The cache treats all kernels alike, and those of a reset are the quickest to compile.
RESETS = """
import relay_env
with relay_env.numerics.on_compiling(lambda: print("compiling")):
    for protocol in "nodba", "traffic-nodba":
        print(relay_env.RelayEnv(protocol=protocol).reset(seed=0, options={"queues": 3})[0])
"""
# Each makes this Numba look like a later one, in which something private has changed.
CHANGES = {
    "no option for reference counts": """
numba.core.cpu.CPUTargetOptions = type("Options", (), {})
njit = numba.njit
def strict(*arguments, **options):
    if sys._getframe(1).f_globals["__name__"].startswith("relay") and "_nrt" in options:
        raise KeyError("_nrt")
    return njit(*arguments, **options)
numba.njit = strict
""",
    "a cache that takes no changes": """
def refuse(self, name, value):
    if name == "load_overload":
        raise AttributeError(name)
    object.__setattr__(self, name, value)
numba.core.caching.FunctionCache.__setattr__ = refuse
""",
    "a loader with other arguments": """
numba.core.caching.Cache._load_overload = lambda self: None
""",
}


def run(code, cache, **options):
    variables = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    return subprocess.check_output([sys.executable, "-B", "-c", code], env=variables, **options)


def first_reward():
    env = relay_env.RelayEnv()
    env.reset(seed=0)
    return env.step(0)[1]


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_in_numbas_private_parts_costs_only_time(change, tmp_path):
    code = f"import sys, numba, numba.core.caching, numba.core.cpu\n{CHANGES[change]}\n{STEP}"
    assert float(run(code, tmp_path)) == first_reward()
    unguarded = change == "a cache that takes no changes"
    assert bool(list(tmp_path.rglob("*.nbc"))) != unguarded


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    cache = tmp_path_factory.mktemp("cache")
    return cache, run(RESETS, cache)


@pytest.fixture
def first_output(first_run, tmp_path):
    """What a run with an empty cache printed. The cache that it left is copied to `tmp_path`."""
    shutil.copytree(first_run[0], tmp_path, dirs_exist_ok=True)
    return first_run[1]


def test_a_cache_that_cannot_be_written_is_not_fatal(first_output, tmp_path):
    full_disk = (
        "import resource, signal\n"
        "signal.signal(signal.SIGXFSZ, signal.SIG_IGN)\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))\n"
    )
    assert run(full_disk + RESETS, tmp_path / "empty") == first_output


def test_a_mixed_up_or_damaged_cache_is_not_believed(first_output, tmp_path):
    """Two processes that compile at once can leave one protocol's code under another's name."""
    shutil.copy(*sorted(tmp_path.rglob("*write_observations*.nbc")))
    next(tmp_path.rglob("*_read_links*.nbc")).write_bytes(b"damaged")
    assert run(RESETS, tmp_path) == first_output


def test_cache_files_that_were_cut_short_are_written_again(first_output, tmp_path):
    for number, path in enumerate(sorted(tmp_path.rglob("*.nbi"))):
        path.write_bytes(path.read_bytes()[: 40 * (number % 2)])
    for path in tmp_path.rglob("*.nbc"):
        path.write_bytes(b"")
    assert run(RESETS, tmp_path) == first_output
    assert first_output.split() == [b"compiling", *run(RESETS, tmp_path).split()]


def test_changed_physics_is_never_served_from_the_cache(tmp_path):
    source, ignored = Path(relay_env.__file__).parent, shutil.ignore_patterns("__pycache__")
    shutil.copytree(source, tmp_path / "relay_env", ignore=ignored)
    code = STEP.replace("RelayEnv()", "RelayEnv(protocol='odba')").replace("(0)", "([0, 0])")

    def reward():
        return float(run(code, tmp_path / "cache", cwd=tmp_path))

    before, odba = reward(), tmp_path / "relay_env/protocols/odba.py"
    odba.write_bytes(odba.read_bytes().replace(b"_AIRTIME = 0.5", b"_AIRTIME = 1.0"))
    assert reward() == pytest.approx(2 * before)


def test_the_fast_logarithm_is_accurate():
    x = np.r_[np.geomspace(1e-37, 1e37, 2001), 1 + np.linspace(-0.4, 0.6, 2000)].astype(np.float32)
    compiled = numba.njit(lambda value: log32(value))
    np.testing.assert_allclose([compiled(value) for value in x], np.log(x.astype(float)), rtol=4e-7)


def test_the_quick_logarithm_of_decisions_is_accurate():
    x = np.r_[np.geomspace(1, 1e300, 2001), 1 + np.geomspace(1e-6, 2, 2000)]
    compiled = numba.njit(lambda value: quick_log2(value))
    np.testing.assert_allclose([compiled(value) for value in x], np.log2(x), rtol=2e-15)
