import numpy as np
import pytest
from scipy import sparse

from relay_baselines.markov.reduction import HORIZON, LongRun


def test_a_queues_rarest_levels_keep_their_digits():
    """In a birth and death chain, each level is up / down times as likely as the one below."""
    up, down, count = 1e-7, 0.5, 12
    moves = sparse.diags_array([[down] * (count - 1), [up] * (count - 1)], offsets=[-1, 1])
    expected = (up / down) ** np.arange(count)
    shares = LongRun(sparse.csr_array(moves)).shares
    np.testing.assert_allclose(shares, expected / expected.sum(), rtol=1e-12)


def test_the_long_run_counts_from_the_start():
    """The start leads to a trap or to a cycle of two, at odds of 1 to 3. State 4 is never met."""
    moves = np.zeros((5, 5))
    moves[0, 1], moves[0, 2], moves[2, 3], moves[3, 2] = 1e-20, 3e-20, 1, 1
    long_run = LongRun(sparse.csr_array(moves))
    np.testing.assert_allclose(long_run.shares, [0, 1 / 4, 3 / 8, 3 / 8, 0], rtol=1e-12)
    assert long_run.closed_classes == 3
    lasting = long_run.values(np.array([[0.0], [1], [0], [4], [7]]))[1][:, 0] / HORIZON
    np.testing.assert_allclose(lasting, np.array([1.75, 1, 2, 2, 7]) - 1.75)


def test_values_solve_poissons_equation():
    rng = np.random.default_rng(0)
    moves = rng.random((30, 30)) * (rng.random((30, 30)) < 0.2) + np.roll(np.eye(30), 1, axis=1)
    moves /= moves.sum(axis=1, keepdims=True)
    rewards, long_run = rng.random((30, 2)), LongRun(sparse.csr_array(moves))
    values, lasting = long_run.values(rewards)
    assert long_run.shares @ moves == pytest.approx(long_run.shares)
    assert values + long_run.shares @ rewards == pytest.approx(rewards + moves @ values)
    assert not lasting.any()
