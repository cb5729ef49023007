import numpy as np
import pytest
from scipy import stats

from risbeam.report.statistics import decibel_lead, mean_estimate, paired_difference

RANDOM = np.random.default_rng(0)
CHANNELS = RANDOM.normal(5, 1, 200)
SLIGHTLY_BETTER = CHANNELS + RANDOM.normal(0.05, 0.02, 200)


def test_one_seed_gives_students_interval():
    expected = stats.ttest_1samp(CHANNELS, 0).confidence_interval()
    assert mean_estimate(CHANNELS[None]) == pytest.approx((CHANNELS.mean(), *expected))


def test_seeds_that_disagree_widen_it():
    estimate = mean_estimate(np.array([[1.0, 1.0], [2.0, 2.0], [3.0, 3.0]]))
    assert estimate == pytest.approx((2, 2 - 4.3027 / 3**0.5, 2 + 4.3027 / 3**0.5), abs=1e-4)


def test_differences_are_paired():
    expected = stats.ttest_rel(SLIGHTLY_BETTER, CHANNELS).confidence_interval()
    assert paired_difference(SLIGHTLY_BETTER[None], CHANNELS[None])[1:] == pytest.approx(expected)


def test_a_point_leads_a_curve_by_the_power_that_the_curve_needs_more():
    powers = [0, 5, 10]
    curve = 0.3 * np.array(powers)[:, None] + CHANNELS
    assert decibel_lead(5, powers, 0.3 * 6.5 + CHANNELS, curve) == pytest.approx([1.5] * 3)
    assert decibel_lead(6, powers, 0.3 * 2 + CHANNELS, curve, sign=-1) == pytest.approx([4] * 3)
    assert decibel_lead(5, powers, 0.3 * 11 + CHANNELS, curve) is None
    assert decibel_lead(5, powers, 0.3 * 5 + CHANNELS, curve[::-1]) is None
