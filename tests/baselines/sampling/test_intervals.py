import numpy as np
import pytest

from relay_baselines.sampling import half_width


def test_a_case_worked_by_hand():
    """The standard error is √(2.5 / 5), and tables give 2.776 for four degrees of freedom."""
    assert half_width(np.arange(5.0)) == pytest.approx(2.776 * 0.5**0.5, abs=1e-3)
