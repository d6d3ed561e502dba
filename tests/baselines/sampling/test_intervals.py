import pytest
from scipy import stats

from relay_baselines.sampling.intervals import student_quantile


@pytest.mark.parametrize("freedom", [1, 2, 3, 7, 31, 511, 16_383, 10**6])
def test_the_quantile_is_scipys(freedom):
    assert student_quantile(freedom) == pytest.approx(stats.t.ppf(0.975, freedom), rel=1e-8)
