"""Each fast form of uplink-downlink duality, against the reference in `physics.precoders`."""

import numpy as np
import pytest
import torch

from risbeam.networks.parts.uplink import rate_slope
from risbeam.physics.precoders import downlink_precoder, uplink_sinr
from risbeam.physics.rates import sinr
from risbeam.solvers.kernels.compiled import bind, kernel
from risbeam.solvers.kernels.conversions import dual_precoders
from risbeam.solvers.kernels.uplink import Batch, new_uplink, refresh, user_mse
from tests.solvers.brute_force import gaussian

sizes = pytest.mark.parametrize(("users", "antennas"), [(1, 3), (2, 4), (3, 2), (5, 6)])


def problem(users, antennas):
    rng = np.random.default_rng(users)
    H, powers = 3 * gaussian(rng, 6, users, antennas), rng.dirichlet(np.ones(users), 6)
    return torch.from_numpy(H), torch.from_numpy(powers)


@kernel
def lane_sinr(uplink, H, powers, leak, out):
    for k in range(uplink.users):
        uplink.power[k] = powers[k]
        for m in range(uplink.antennas):
            uplink.H[k, m] = H[k, m]
    refresh(uplink, leak)
    for k in range(uplink.users):
        out[k] = 1 / user_mse(uplink, k)[5] - 1


@sizes
def test_the_reference_gives_the_downlink_the_uplinks_sinr(users, antennas):
    H, powers = problem(users, antennas)
    torch.testing.assert_close(sinr(H, downlink_precoder(H, powers)), uplink_sinr(H, powers))


@sizes
def test_the_compiled_precoder(users, antennas):
    H, powers = problem(users, antennas)
    powers[0] = torch.eye(users)[0]
    found = dual_precoders(H.numpy(), powers.numpy())
    np.testing.assert_allclose(found, downlink_precoder(H, powers).numpy(), atol=1e-7)


@sizes
@pytest.mark.parametrize("leaky", [False, True])
def test_the_lanes(users, antennas, leaky):
    H, powers = problem(users, antennas)
    leak, arrays, found = 0.3 * leaky * H.abs(), H.numpy(), np.zeros(users)
    receivers = users if leaky else 1
    uplink = new_uplink(Batch(arrays, arrays, arrays, leak, powers[0].numpy(), receivers))
    bind(lane_sinr, uplink, arrays[0], powers[0].numpy(), leak[0].numpy(), found)()
    np.testing.assert_allclose(found, uplink_sinr(H, powers, leak)[0].numpy(), rtol=1e-9)


@sizes
def test_the_unfolded_network(users, antennas):
    H, powers = problem(users, antennas)
    mse = rate_slope(H.permute(1, 2, 0), powers.T, torch.ones(users, 1).double()).mse
    torch.testing.assert_close(1 / mse.T - 1, uplink_sinr(H, powers))
