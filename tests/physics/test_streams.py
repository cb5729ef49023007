"""Precoders for subcarriers and for users with several antennas, against NumPy and SciPy."""

import numpy as np
import pytest
import torch
from scipy.optimize import brentq, minimize

from risbeam import ops
from risbeam.errors import InputError
from risbeam.physics.streams import downlink_of, uplink_slopes


def gaussian(*shape, seed=0):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(seed), dtype=torch.cdouble)


def rates_by_loops(H, W, antennas):
    """The mean rates of one sample, for H (S, K R, M)."""
    rates = []
    for first in range(0, H.shape[1], antennas):
        own = slice(first, first + antennas)
        heard = H[:, own] @ W
        others = np.delete(heard, own, -1)
        noise = np.eye(antennas) + others @ others.conj().mT
        signal = heard[..., own].conj().mT @ np.linalg.solve(noise, heard[..., own])
        rates.append(np.log2(np.linalg.det(np.eye(antennas) + signal).real).mean())
    return np.array(rates)


def test_log_det_rates_equal_loops():
    H, W = gaussian(1, 6, 4), gaussian(1, 4, 6, seed=1)
    assert ops.log_det_rates(H, W, 2)[0] == pytest.approx(rates_by_loops(H.numpy(), W.numpy(), 2))


@pytest.mark.parametrize("gain", [0.05, 1, 100])
@pytest.mark.parametrize("shape", [(1, 3, 4), (5, 1, 1), (4, 3, 2), (3, 2, 1)])
def test_water_filling_reaches_the_capacity(shape, gain):
    H = gain * gaussian(1, *shape)
    floors = np.linalg.svd(H.numpy(), compute_uv=False) ** -2
    level = brentq(lambda level: np.maximum(level - floors, 0).sum() - 1, 0, floors.min() + 1)
    W = ops.water_filling(H, subcarriers=True)
    assert W.norm() == pytest.approx(1)
    capacity = np.log2(np.maximum(level / floors, 1)).sum()
    assert ops.log_det_rates(H, W, shape[1]).sum() == pytest.approx(capacity)


@pytest.mark.slow
@pytest.mark.parametrize("gain", [0.2, 2, 30])
@pytest.mark.parametrize(("subcarriers", "antennas"), [(3, 1), (1, 2)])
def test_scipy_finds_no_better_precoder_than_wmmse(subcarriers, antennas, gain):
    H, weights = gain * gaussian(subcarriers, 2 * antennas, 3), np.array([0.4, 0.6])

    def loss(parts):
        W = (parts / np.linalg.norm(parts)).view(complex).reshape(H.mT.shape)
        return -rates_by_loops(H.numpy(), W, antennas) @ weights

    W = ops.wmmse(H[None], weights, subcarriers=True).resolve_conj().numpy()
    ours = W.flatten().view(float)
    starts = [ours, np.random.default_rng(0).normal(size=ours.shape)]
    best = min(minimize(loss, start, options={"maxiter": 60}).fun for start in starts)
    assert np.linalg.norm(W) == pytest.approx(1)
    assert -loss(ours) >= -best * 0.998


@pytest.mark.parametrize(("users", "antennas"), [(1, 1), (3, 1), (1, 3), (2, 2)])
def test_the_downlink_reaches_the_rates_of_its_uplink_with_the_same_power(users, antennas):
    H, V = 3 * gaussian(4, users * antennas, 3), gaussian(4, users, antennas, antennas, seed=1)
    W = downlink_of(H, V)
    assert W.flatten(1).norm(dim=1) == pytest.approx(V.flatten(1).norm(dim=1))
    nats = uplink_slopes(H, V, torch.ones(V.shape[-3], dtype=torch.float64))[0]
    assert (ops.log_det_rates(H, W, antennas) >= nats / np.log(2) - 1e-9).all()


@pytest.mark.parametrize("gain", [0, 1e-12, 1e12])
@pytest.mark.parametrize("weights", [[1], [1, 0], [1, 2, 3, 4]])
def test_extreme_and_missing_channels_give_a_usable_precoder(weights, gain):
    H = gain * gaussian(1, 3, 4, 2)
    H[:, 0], H[:, :, 3] = 0, 0
    assert ops.wmmse(H, weights, subcarriers=True).norm() == pytest.approx(float(gain > 0))


def test_weights_that_do_not_divide_the_rows_are_refused():
    with pytest.raises(InputError, match="weights"):
        ops.wmmse(gaussian(1, 3, 4), [1, 1])
