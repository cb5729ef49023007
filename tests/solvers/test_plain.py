"""The baselines with one start, and the two-beam formula."""

import pytest
import torch

from risbeam.physics.link import Link
from risbeam.physics.scenarios.drawing import draw_channels
from risbeam.physics.scenarios.paper import Scenario
from risbeam.physics.scoring import score
from risbeam.solvers.registry import make_solver

FIXED = Scenario(60, user_positions=((48.8, 10), (51.2, 10.5)))


def mean_wsr(name, scenario, link):
    channels = draw_channels(scenario, 200, 5, "test", link.csi)
    return float(score(make_solver(name).solve(channels, link, 0), channels, link).wsr.mean())


# From a separate implementation, on other channels.
@pytest.mark.parametrize(
    ("name", "scenario", "link", "expected"),
    [
        ("plain_ao", Scenario(), Link(), 4.90),
        ("plain_ao", Scenario(), Link(eta=0.6), 4.36),
        ("two_beams", FIXED, Link(bits=None), 5.69),
    ],
)
def test_they_give_the_reference_rates(name, scenario, link, expected):
    assert mean_wsr(name, scenario, link) == pytest.approx(expected, abs=0.07)


@pytest.mark.parametrize("name", ["ao", "bcd"])
def test_our_baselines_beat_their_plain_forms(name):
    ours, plain = (mean_wsr(each, Scenario(30), Link()) for each in (name, f"plain_{name}"))
    assert ours > plain + 0.03


@pytest.mark.parametrize("antennas", [2, 3, 4])
def test_two_beams_are_orthogonal_and_the_first_misses_user_2(antennas):
    channels = draw_channels(Scenario(60, antennas), 20, 0, "test").to(torch.cdouble)
    design = make_solver("two_beams", share=0.6).solve(channels, Link(bits=None), 0)
    gram = (design.W.mH @ design.W)[0]
    torch.testing.assert_close(gram, torch.tensor([[0.6, 0], [0, 0.4]]).to(gram))
    gains = (channels.through((1j * design.phase).exp()) @ design.W).abs()
    assert (gains[:, 1, 0] / gains[:, 1, 1]).median() < 0.05
    same = make_solver("two_beams", share=0.6).solve(channels.as_cascade(), Link(bits=None), 0)
    assert torch.equal(same.phase, design.phase)
