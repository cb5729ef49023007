import pytest
import torch

from risbeam.physics.csi.imperfect import effective_error_variance
from risbeam.physics.link import Link
from risbeam.physics.precoders import normalise_power, wmmse_terms
from risbeam.physics.scenarios.drawing import draw_channels
from risbeam.physics.scenarios.paper import Scenario
from risbeam.physics.scoring import score
from risbeam.physics.seeds import stream
from risbeam.solvers.parts.expected_rate import draw_around, mean_rate, mean_wmmse_terms
from risbeam.solvers.parts.problem import make_problem
from risbeam.solvers.parts.starts import random_controls
from tests.physics.phases import effective_channel

LINK = Link(power_dbm=15, eta=0.6)


@pytest.fixture(params=[False, True], ids=["blocked", "direct"])
def channels(request):
    scenario = Scenario(elements=30, direct=request.param)
    return draw_channels(scenario, 2, 0, "test", LINK.csi).to(torch.cdouble)


def test_the_variance_is_that_of_true_channels(channels):
    problem, estimate = make_problem(channels, LINK), LINK.normalise(channels)
    phase = random_controls((len(problem), problem.elements), LINK, 0)
    truths = effective_channel(LINK.csi.truths(estimate, 4000, stream(0)), phase)
    measured = (truths @ problem.basis - problem.channel(phase)).abs().square().mean(0)
    torch.testing.assert_close(problem.variance, measured, rtol=0.08, atol=0)
    torch.testing.assert_close(problem.variance.mean(-1), effective_error_variance(estimate, 0.6))


def test_the_mean_rate_and_its_wmmse_terms_agree_with_the_physics(channels):
    problem = make_problem(channels, LINK)
    phase = random_controls((len(problem), problem.elements), LINK, 0)
    H = problem.channel(phase)
    W, draws = normalise_power(H.mH), draw_around(problem, H, 4000, stream(0))
    scored = score(problem.design(phase, W), channels, LINK, draws=1000).wsr
    bits = mean_rate(draws, W, problem.weights) / torch.tensor(2.0).log()
    torch.testing.assert_close(bits, scored, rtol=0.06, atol=0)
    each = wmmse_terms(draws.movedim(2, 0), W, problem.weights)
    for mean, terms in zip(mean_wmmse_terms(draws, W, problem.weights), each, strict=True):
        torch.testing.assert_close(mean, terms.mean(0))
