"""Figures from separate implementations, on channels that are kept outside the project."""

import math

import pytest
import torch

from benchmarks import solver_references as references
from benchmarks.other_problems import value
from risbeam.physics.link import Link
from risbeam.physics.objectives import register_objective
from risbeam.physics.precoders import normalise_power, wmmse_step
from risbeam.physics.rates import user_rates
from risbeam.physics.scoring import score
from risbeam.solvers.registry import make_solver

FOLDER = references.DEFAULT_FOLDER
pytestmark = pytest.mark.skipif(not FOLDER.is_dir(), reason="the reference channels are absent")


def wsr(name, channels, link):
    return score(make_solver(name).solve(channels, link, 0), channels, link).wsr


@pytest.mark.parametrize("bits", [1, 2])
def test_exhaustive_gives_the_optima_and_search_equals_them(bits):
    channels, link = references.default_channels(FOLDER, 8), Link(bits=bits)
    optima = wsr("exhaustive", channels, link)
    assert optima.mean() == pytest.approx(references.BEST_KNOWN[8, bits], abs=0.002)
    torch.testing.assert_close(wsr("search", channels, link), optima, rtol=0, atol=1e-4)


@pytest.mark.parametrize("elements", [50, 100])
@pytest.mark.parametrize("bits", [1, 2])
def test_search_reaches_99_percent_of_the_best_known(elements, bits):
    reached = wsr("search", references.default_channels(FOLDER, elements), Link(bits=bits)).mean()
    assert reached > 0.99 * references.BEST_KNOWN[elements, bits]


def test_gradient_reaches_97_percent_of_the_best_known():
    reached = wsr("gradient", references.default_channels(FOLDER, 50), Link(bits=2)).mean()
    assert reached > 0.97 * references.BEST_KNOWN[50, 2]


def test_gradient_reaches_99_percent_of_the_best_known_geometric_mean_rate():
    register_objective("log_rate", lambda outcome: outcome.rates.log().mean(-1))
    channels = references.default_channels(FOLDER, 50)[:50]
    link = Link(bits=None, objective="log_rate")
    rates = score(make_solver("gradient").solve(channels, link, 0), channels, link).rates
    assert rates.log().mean().exp() > 0.99 * math.exp(references.BEST_MEAN_LOG_RATE)


def test_continuous_bcd_reaches_the_published_rate():
    reached = wsr("bcd", references.guo_channels(FOLDER), references.guo_link(0)).mean()
    assert reached * references.NATS_PER_BIT > references.GUO_PUBLISHED["bcd", 0]


@pytest.mark.parametrize("power_dbm", [0, 5, 10])
def test_no_ris_is_at_least_the_single_wmmse_run_that_was_published(power_dbm):
    channels, link = references.guo_channels(FOLDER), references.guo_link(power_dbm)
    published = references.GUO_PUBLISHED["no_ris", power_dbm] / references.NATS_PER_BIT
    H, weights = link.normalise(channels).Hd, link.user_weights(4)
    W = normalise_power(H.mH)
    for _ in range(200):
        W = wmmse_step(H, W, weights)
    assert (user_rates(H, W) * weights).sum(-1).mean() == pytest.approx(published, rel=0.01)
    assert published <= wsr("no_ris", channels, link).mean() < 1.015 * published


@pytest.mark.parametrize("name", references.OTHER_PROBLEMS)
def test_other_surfaces_and_objectives(name):
    settings, small, large = references.OTHER_PROBLEMS[name]
    reached, missed = value(FOLDER, 50, "search", settings)
    assert reached > 0.99 * large and not missed
    if name != "min_rates":  # Its known value is not the optimum; see docs/solvers.md.
        assert value(FOLDER, 8, "exhaustive", settings)[0] == pytest.approx(small, abs=0.002)
