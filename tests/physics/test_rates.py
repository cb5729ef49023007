import cmath
import math

import pytest
import torch

from risbeam.errors import InputError, RisbeamError
from risbeam.physics.design import Design
from risbeam.physics.link import Link
from risbeam.physics.precoders import normalise_power
from risbeam.physics.scenarios.drawing import draw_channels
from risbeam.physics.scenarios.paper import Scenario
from risbeam.physics.scoring import score

CHANNELS = draw_channels(Scenario(6, 3, 3, direct=True), 4, 0, "test").to(torch.complex128)
LINK = Link(bits=2, power_dbm=12, weights=(0.2, 0.5, 1.3))


def some_design():
    generator = torch.Generator().manual_seed(1)
    level = torch.randint(4, (4, 6), generator=generator)
    W = torch.randn(4, 3, 3, dtype=torch.complex128, generator=generator)
    return Design(level.double() * math.pi / 2, normalise_power(W))


def test_scores_equal_the_papers_equations_as_loops():
    solution = score(some_design(), CHANNELS, LINK)
    noise = 10 ** (LINK.noise_dbm / 10)
    for sample in range(4):
        G, Hr, Hd = (gains[sample].tolist() for gains in CHANNELS.tensors)
        W, phase = solution.W[sample].tolist(), solution.phase[sample].tolist()
        wsr = 0
        for k in range(3):
            h = [
                Hd[k][m] + sum(Hr[k][n] * cmath.exp(1j * phase[n]) * G[n][m] for n in range(6))
                for m in range(3)
            ]
            heard = [abs(sum(h[m] * W[m][j] for m in range(3))) ** 2 for j in range(3)]
            rate = math.log2(1 + heard[k] / (sum(heard) - heard[k] + noise))
            assert solution.rates[sample, k] == pytest.approx(rate, rel=1e-9)
            wsr += LINK.weights[k] * rate
        assert solution.wsr[sample] == pytest.approx(wsr, rel=1e-9)
        assert sum(abs(w) ** 2 for row in W for w in row) == pytest.approx(10**1.2)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: Design(d.phase + 0.01, d.W), "not on the grid"),
        (lambda d: Design(d.phase, d.W * 1.01), "times the power"),
        (lambda d: Design(d.phase[:, 1:], d.W), "phase has shape"),
        (lambda d: Design(d.phase, d.W * math.nan), "NaN"),
    ],
)
def test_an_infeasible_design_gets_no_score(spoil, message):
    with pytest.raises(RisbeamError, match=message):
        score(spoil(some_design()), CHANNELS, LINK)


def test_continuous_phases_are_wrapped_below_two_pi():
    phase = torch.tensor([-1e-20, 2 * math.pi, 7.0, -1.0, 0.0, 3.0], dtype=torch.float64)
    wrapped = score(Design(phase.expand(4, 6), some_design().W), CHANNELS, Link(bits=None)).phase
    assert wrapped[0].tolist() == pytest.approx([0, 0, 7 - 2 * math.pi, 2 * math.pi - 1, 0, 3])


def test_true_channels_depend_on_the_seed_alone():
    def rated(seed):
        return score(some_design(), CHANNELS, Link(eta=0.5), seed).wsr

    assert torch.equal(rated(3), rated(3))
    assert not torch.equal(rated(3), rated(4))


def test_weights_must_match_the_users():
    with pytest.raises(InputError, match=r"system\.weights"):
        score(some_design(), CHANNELS, Link(weights=(1.0, 1.0)))
