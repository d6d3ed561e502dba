import numpy as np
import pytest
from scipy.stats import qmc

from relay_baselines.sampling.sobol import BITS, direction_numbers, sobol_points


def test_the_direction_numbers_are_scipys():
    """Its points come in Gray code order, so two neighbours differ by one direction number."""
    for power, ours in enumerate(direction_numbers()):
        engine = qmc.Sobol(len(ours), scramble=False, bits=BITS)
        if power:
            engine.fast_forward(2**power - 1)
        before, after = (engine.random(2) * 2**BITS).astype(np.uint32)
        np.testing.assert_array_equal(ours, before ^ after)


@pytest.mark.parametrize("dimensions", [5, 130, 2050])
def test_every_interval_and_square_gets_its_share(dimensions):
    points = sobol_points(dimensions, 256, np.random.default_rng(0))
    assert (np.arange(256) == np.sort((256 * points).astype(int), axis=0).T).all()
    assert (np.histogram2d(*points.T[:2], bins=16, range=[[0, 1]] * 2)[0] == 1).all()


def test_scrambles_are_unbiased():
    rng = np.random.default_rng(0)
    means = [sobol_points(5, 8, rng).prod(axis=1).mean() for _ in range(2000)]
    assert np.mean(means) == pytest.approx(1 / 32, abs=3 * np.std(means) / 2000**0.5)
