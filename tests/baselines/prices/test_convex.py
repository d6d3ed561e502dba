import numpy as np
import pytest
from scipy import optimize

from relay_baselines.prices.convex import cutting_planes


@pytest.mark.parametrize("count", [1, 2, 8, 16])
def test_it_finds_the_lowest_point_of_many_planes_as_highs_does(count):
    rng = np.random.default_rng(count)
    slopes, heights = rng.normal(size=(20 * count, count)), rng.uniform(1, 2, 20 * count)

    def highest_plane(point):
        values = heights + slopes @ point
        return values.max(), slopes[values.argmax()]

    below = np.c_[slopes, -np.ones(len(slopes))]
    bounds = [(0, 1)] * count + [(None, None)]
    exact = optimize.linprog(np.eye(count + 1)[-1], below, -heights, bounds=bounds).fun
    point, value = cutting_planes(highest_plane, np.repeat([[0.0], [1.0]], count, axis=1))
    assert value == highest_plane(point)[0] == pytest.approx(exact, rel=1e-8)
