"""The compiled `search`, against the same method in plain NumPy."""

import numpy as np
import pytest
import torch

import risbeam
from risbeam.physics.link import Link
from risbeam.physics.precoders import downlink_precoder
from risbeam.solvers.kernels.compiled import bind, kernel
from risbeam.solvers.kernels.lanes import WIDTH, real_lanes
from risbeam.solvers.kernels.rounds import reflect, run_pass
from risbeam.solvers.kernels.surface_lanes import new_surface
from risbeam.solvers.kernels.uplink import Batch, kernel_states, new_uplink, refresh, step_powers
from tests.solvers import plain_search
from tests.solvers.brute_force import UNIT, cascade_of, gaussian, rates_of, rayleigh

pytestmark = pytest.mark.filterwarnings("ignore:the given arrays")

WEIGHTS = {2: np.array([0.6, 0.4]), 3: np.array([0.4, 0.35, 0.25])}
GRID = np.array([1, 1j, -1, -1j])


@kernel
def pass_and_power_step(surface, uplink, batch, start, thresholds, reflections, powers, changes):
    """Every lane begins at the reflections `start` and with the weights as its powers."""
    G, Hr, Hd, leak, weights = batch.G[0], batch.Hr[0], batch.Hd[0], batch.leakage[0], batch.weights
    for n in range(len(G)):
        surface.reflection[n] = start[n]
    for k in range(uplink.users):
        uplink.power[k] = weights[k]
    reflect(surface, uplink, G, Hr, Hd)
    refresh(uplink, leak)
    change = run_pass(surface, uplink, G, Hr, weights, None, thresholds[0])
    refresh(uplink, leak)
    step_powers(uplink, weights, leak)
    for lane in range(WIDTH):
        changes[lane] = change[lane]
        for n in range(len(G)):
            reflections[lane, n] = surface.reflection[n][lane]
        for k in range(uplink.users):
            powers[lane, k] = uplink.power[k][lane]


@pytest.mark.parametrize("users", [2, 3])
@pytest.mark.parametrize("surface", ["ideal", "varactor"])
@pytest.mark.parametrize("form", ["links", "cascade"])
def test_a_pass_makes_the_same_moves_at_every_threshold(form, surface, users):
    rng, weights, elements = np.random.default_rng(users), WEIGHTS[users], 30
    links = rayleigh(1, elements, 4, users, direct=True, gain=0.5)
    G, Hr, Hd, cascade = links["G"], links["Hr"], links["Hd"], cascade_of(links)[0]
    if form == "cascade":
        cascade = 0.5 * gaussian(rng, *cascade.shape)
        G, Hr = cascade[None], np.ones_like(Hr)
    batch = Batch(G, Hr, Hd, np.zeros(Hd.shape), weights, receivers=1)
    response = Link(surface=surface).response
    states, start = kernel_states(response), rng.integers(4, size=elements)
    thresholds = np.linspace(0, 0.06, WIDTH)
    reflections = np.zeros((WIDTH, elements), complex)
    powers, changes = np.zeros((WIDTH, users)), np.zeros(WIDTH)
    # The kernels work with half of each gain.
    given = states[start], real_lanes(thresholds[None] / 2, float)
    lanes = new_surface(batch, response), new_uplink(batch)
    bind(pass_and_power_step, *lanes, batch, *given, reflections, powers, changes)()

    assert not np.allclose(reflections[0], reflections[-1]), "the thresholds must matter"
    for lane, threshold in enumerate(thresholds):
        level, change = plain_search.element_pass(
            cascade, Hd[0], states, start, weights, weights, threshold
        )
        H = Hd[0] + np.tensordot(states[level], cascade, 1)
        np.testing.assert_allclose(reflections[lane], states[level], atol=1e-9)
        np.testing.assert_allclose(
            powers[lane], plain_search.step_powers(H, weights, weights), 1e-9
        )
        # They take a logarithm from two terms of its series.
        assert 2 * changes[lane] == pytest.approx(change, rel=2e-3)


@pytest.mark.parametrize(("users", "elements"), [(2, 16), (3, 14)])
def test_search_reaches_the_rates_of_the_reference(users, elements):
    links, weights = rayleigh(4, elements, 3, users, direct=True, gain=0.3), WEIGHTS[users]
    compiled = risbeam.solve(links, "search", bits=2, weights=weights, **UNIT).rates @ weights
    plain = []
    for cascade, Hd in zip(cascade_of(links), links["Hd"], strict=True):
        nats, level, powers = plain_search.search(cascade, Hd, GRID, weights)
        H = Hd + np.tensordot(GRID[level], cascade, 1)
        W = downlink_precoder(torch.from_numpy(H), torch.from_numpy(powers)).numpy()
        plain.append(rates_of(H, W) @ weights)
        assert plain[-1] == pytest.approx(nats / np.log(2)), "the downlink has the uplink's rate"
    assert (compiled > 0.99 * np.array(plain)).all()
    assert compiled.mean() == pytest.approx(np.mean(plain), rel=3e-3)
