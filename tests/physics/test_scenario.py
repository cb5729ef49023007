import math

import pytest
import torch

from risbeam.physics.csi.imperfect import effective_error_variance
from risbeam.physics.link import Link
from risbeam.physics.scenarios.drawing import draw_channels
from risbeam.physics.scenarios.paper import Scenario
from risbeam.physics.seeds import stream
from tests.physics.phases import effective_channel


def power(gains):
    return float(gains.to(torch.complex128).abs().square().mean())


def decibels(gains):
    return 10 * math.log10(power(gains))


def test_path_loss_follows_the_distances():
    channels = draw_channels(Scenario(20, direct=True, user_radius=0), 2000, 0, "test")
    assert decibels(channels.G) == pytest.approx(-35.6 - 22 * math.log10(50), abs=0.02)
    assert decibels(channels.Hr) == pytest.approx(-35.6 - 22, abs=0.02)
    assert decibels(channels.Hd) == pytest.approx(-32.6 - 36.7 * math.log10(2600**0.5), abs=0.1)


def test_rician_factor_and_line_of_sight():
    scenario = Scenario(20, user_centre=(56.0, 8.0), user_radius=0)
    channels = draw_channels(scenario, 4000, 0, "test")
    column = torch.arange(20) % 10
    for gains, angle in ((channels.G[..., 0], -1.0), (channels.Hr[:, 1], 0.6)):
        sight = gains.mean(0)
        assert power(sight) / power(gains - sight) == pytest.approx(10, rel=0.03)
        assert torch.allclose(
            sight / sight.abs(), torch.exp(1j * math.pi * column * angle), atol=0.02
        )


def test_users_are_uniform_over_the_disc():
    Hr = draw_channels(Scenario(2, rician_factor=1e12), 5000, 0, "test").Hr.to(torch.complex128)
    distance = (Hr[..., 0].abs().square() / 10**-3.56) ** (-1 / 2.2)
    x = distance * (Hr[..., 1] / Hr[..., 0]).angle() / math.pi
    radius = torch.hypot(x, (distance**2 - x**2).sqrt() - 10)
    assert radius.max() < 2.001
    assert float((radius < 1).double().mean()) == pytest.approx(0.25, abs=0.015)


@pytest.mark.parametrize(("elements", "columns"), [(50, 10), (8, 8), (13, 1), (36, 9)])
def test_default_columns(elements, columns):
    assert Scenario(elements).column_count == columns


def test_streams_are_repeatable_and_separate():
    def G(samples, seed, split):
        return draw_channels(Scenario(4), samples, seed, split).G

    assert torch.equal(G(300, 0, "test"), G(700, 0, "test")[:300])
    others = [G(300, 1, "test"), G(300, 0, "train"), G(300, 0, "validation")]
    firsts = torch.cat([gains[:, 0, 0] for gains in (G(300, 0, "test"), *others)])
    assert len(set(firsts.tolist())) == 1200


@pytest.mark.parametrize("eta", [0.1, 0.6])
def test_measured_eta_and_true_power(eta):
    scenario = Scenario(20, direct=True)
    estimate = draw_channels(scenario, 500, 0, "test", Link(eta=eta).csi)
    truths = Link(eta=eta).csi.truths(estimate, 20, stream(0))
    perfect = draw_channels(scenario, 500, 0, "test")
    for guess, truth, plain in zip(estimate.tensors, truths.tensors, perfect.tensors, strict=True):
        error = truth - guess
        assert power(error) / power(guess) == pytest.approx(eta, rel=0.02)
        assert power(truth) / power(plain) == pytest.approx(1, rel=0.02)
        assert abs(complex((error * guess.conj()).mean())) < 0.01 * power(guess)


def test_error_variance_of_the_effective_channel():
    estimate = Link().normalise(
        draw_channels(Scenario(12, direct=True), 3, 0, "test", Link(eta=0.6).csi)
    )
    phase = torch.rand(3, 12, generator=stream(1)) * 6
    true = effective_channel(Link(eta=0.6).csi.truths(estimate, 6000, stream(2)), phase)
    measured = (true - effective_channel(estimate, phase)).abs().square().mean((0, 3))
    assert torch.allclose(measured, effective_error_variance(estimate, 0.6), rtol=0.04)
