import itertools

import numpy as np
import pytest
from scipy import stats

from relay_lab.suite.statistics import Stratum, interquartile_mean, profile, summary


def exact(*tasks):
    return [Stratum(scores, [0] * len(scores)) for scores in tasks]


def test_a_case_worked_by_hand():
    # The scores are 0, 1, 2 and 6, and the middle two have the mean 1.5. A resample draws two from
    # each task, so its middle two are the first task's larger draw and the second's smaller.
    # They are (0, 2) with chance 1/4 × 3/4, and (1, 6) with chance 3/4 × 1/4: both over 2.5%.
    assert summary(exact([0, 1], [2, 6])) == (1.5, (1.0, 3.5))


def test_the_interval_leaves_out_what_is_rarer_than_one_in_forty():
    # Of eight scores, the two −9s and the two 9s are cut, but only with stratified draws. That
    # leaves the mean of four draws of 0, 0, 0, 1. It is 1 with chance 1/256, 3/4 or more with
    # chance 13/256, and 0 with chance 81/256.
    assert summary(exact([-9, -9], [0, 0, 0, 1], [9, 9])) == (0.25, (0.0, 0.75))


def test_against_every_possible_resample():
    tasks = np.random.default_rng(0).normal([[0.2], [0.5], [0.6]], 0.2, (3, 3))
    draws = itertools.product(*(itertools.product(task, repeat=3) for task in tasks))
    means = stats.trim_mean(np.reshape(list(draws), (-1, 9)), 0.25, axis=1)
    score, ends = summary(exact(*tasks))
    assert score == pytest.approx(stats.trim_mean(tasks.ravel(), 0.25))
    assert ends == pytest.approx(np.percentile(means, [2.5, 97.5]), abs=0.01)


@pytest.mark.parametrize("count", [1, 3, 4, 7, 12, 36])
def test_it_cuts_as_scipy_and_rliable_do(count):
    scores = np.random.default_rng(count).normal(size=count)
    assert interquartile_mean(scores) == pytest.approx(stats.trim_mean(scores, 0.25))


@pytest.mark.parametrize(
    ("stratum", "margin"),
    [
        (Stratum([0.5], [0.03]), 0.03),
        (Stratum([0.5] * 3, [0.03] * 3), 0.03 / np.sqrt(3)),
        (Stratum([0.0] * 3, [0] * 3, zero_error=0.02, one_error=0.04), 0.02),
        (Stratum([1.0] * 3, [0] * 3, zero_error=0.02, one_error=0.04), 0.04),
    ],
)
def test_errors_of_play_average_out_and_the_anchors_do_not(stratum, margin):
    _, (low, high) = summary([stratum])
    assert (high - low) / 2 == pytest.approx(margin, rel=0.04)


def test_a_profile_by_hand():
    shares, band = profile(exact([0, 1], [2, 6]), np.array([-1, 0.5, 1.5, 6]))
    assert shares.tolist() == [1, 0.75, 0.5, 0]
    assert band.tolist() == [[1, 0.5, 0.5, 0], [1, 1, 0.5, 0]]
