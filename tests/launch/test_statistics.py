import numpy as np
import pytest
from scipy import stats

from support import SIGMAS
from trackbus.launch.scoring.statistics import chi_square_band, mean_with_interval, student_975


@pytest.mark.parametrize("dof", [1, 2, 3, 19, 499])
def test_student_quantiles(dof):
    assert student_975(dof) == pytest.approx(stats.t.ppf(0.975, dof), rel=2e-3)  # as documented


@pytest.mark.parametrize("dof", [4, 40, 2000])
def test_the_chi_square_band(dof):
    """A NEES is shown to two decimals, so its band must be right to the second."""
    assert chi_square_band(dof) == pytest.approx(
        stats.chi2.ppf([0.025, 0.975], dof) / dof, abs=0.01
    )


def test_intervals_cover_the_truth_nineteen_times_in_twenty(rng):
    intervals = [
        mean_with_interval(rng.normal(50, 5, 20), np.full(20, 5.0))[1] for _ in range(2000)
    ]
    covered = np.mean([low < 10 < high for low, high in intervals])
    assert covered == pytest.approx(0.95, abs=SIGMAS * np.sqrt(0.95 * 0.05 / 2000))
