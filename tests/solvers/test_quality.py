import itertools

import pytest
import torch

from risbeam.physics.design import Design
from risbeam.physics.link import Link
from risbeam.physics.precoders import wmmse
from risbeam.physics.rates import user_rates
from risbeam.physics.response import level_phase
from risbeam.physics.scenarios.drawing import draw_channels
from risbeam.physics.scenarios.paper import Scenario
from risbeam.physics.scoring import score
from risbeam.solvers.registry import make_solver
from tests.physics.phases import effective_channel


def wsr(name, channels, link, **options):
    return score(make_solver(name, **options).solve(channels, link, 0), channels, link).wsr


@pytest.mark.parametrize(
    ("scenario", "link"),
    [
        (Scenario(4, 4, 2), Link(power_dbm=30)),
        (Scenario(3, 2, 3, direct=True), Link(power_dbm=-5, weights=(0.5, 0.3, 0.2))),
        (Scenario(6, 4, 4), Link(bits=1, power_dbm=35)),
        (Scenario(5, 3, 5), Link(bits=1, power_dbm=35)),
        (Scenario(4, 2, 3), Link(power_dbm=75)),
    ],
)
def test_exhaustive_and_search_match_wmmse_on_every_setting(scenario, link):
    channels = draw_channels(scenario, 5, 0, "test")
    levels = torch.tensor(list(itertools.product(range(link.levels), repeat=scenario.elements)))
    phase = level_phase(levels, link.levels)[:, None]
    H = effective_channel(link.normalise(channels.to(torch.cdouble)), phase)
    weights = link.user_weights(scenario.users)
    optimum = (user_rates(H, wmmse(H, weights)) @ weights).amax(0)
    assert (wsr("exhaustive", channels, link) > optimum - 1e-4).all()
    assert wsr("search", channels, link).mean() > 0.998 * optimum.mean()


@pytest.mark.parametrize(
    ("scenario", "link"),
    [
        (Scenario(), Link()),
        (Scenario(elements=80), Link(bits=1)),
        (Scenario(elements=30, users=3), Link(power_dbm=15)),
        (Scenario(elements=30), Link(power_dbm=60)),
    ],
)
def test_default_effort_is_within_a_percent_of_a_far_higher_one(scenario, link):
    channels = draw_channels(scenario, 40, 0, "test")
    assert (
        wsr("search", channels, link).mean()
        > 0.99 * wsr("search", channels, link, effort=20).mean()
    )


@pytest.mark.parametrize(
    ("scenario", "link"),
    [
        (Scenario(users=3, direct=True), Link(weights=(0.5, 0.3, 0.2))),
        (Scenario(users=4, direct=True), Link(weights=(0.4, 0.3, 0.2, 0.1))),
        (Scenario(), Link(bits=1, eta=0.6)),
        (Scenario(), Link(bits=None)),
    ],
)
def test_search_beats_the_baselines_and_they_beat_random(scenario, link):
    channels = draw_channels(scenario, 30, 0, "test", link.csi)
    random, ao, bcd, search = (
        wsr(m, channels, link).mean() for m in ("random", "ao", "bcd", "search")
    )
    assert random < min(ao, bcd) <= max(ao, bcd) < search


@pytest.mark.parametrize("name", ["no_ris", "bcd", "search"])
def test_knowing_eta_beats_trusting_the_estimate(name):
    scenario, link = Scenario(direct=name == "no_ris"), Link(power_dbm=15, eta=0.6)
    channels = draw_channels(scenario, 20, 0, "test", link.csi)
    trusting = make_solver(name).solve(channels, Link(power_dbm=15), 0)
    assert wsr(name, channels, link).mean() > 1.1 * score(trusting, channels, link).wsr.mean()


@pytest.mark.parametrize("bits", [1, 2, None])
def test_polishing_never_ends_worse(bits):
    channels, link = draw_channels(Scenario(), 30, 0, "test"), Link(bits=bits)
    strong = make_solver("search", effort=20).solve(channels, link, 1)
    single = Design(strong.phase.float(), strong.W.to(torch.cfloat))
    polished = make_solver("search").polish(single, channels, link, 0)
    assert (score(polished, channels, link).wsr > score(strong, channels, link).wsr - 1e-5).all()


@pytest.mark.parametrize("eta", [0, 0.1])
def test_search_starts_from_a_named_method(eta):
    link = Link(eta=eta)
    channels = draw_channels(Scenario(elements=100), 20, 0, "test", link.csi)
    first = make_solver("ao").solve(channels, link, 0)
    started = wsr("search", channels, link, start="ao")
    polished = make_solver("search").polish(first, channels, link, 0)
    assert torch.equal(started, score(polished, channels, link).wsr)
    assert not torch.equal(started, wsr("search", channels, link))
    gain = started - score(first, channels, link).wsr
    assert gain.mean() > 0
    assert eta > 0 or gain.min() > -1e-9
