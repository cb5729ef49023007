"""The scorer on subcarriers, users with several antennas, and observers."""

import numpy as np
import pytest
import torch

import risbeam
from risbeam.physics.scoring import score


def gaussian(generator, *shape):
    return generator.normal(size=shape) + 1j * generator.normal(size=shape)


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize("observers", [0, 2])
@pytest.mark.parametrize("cascaded", [False, True])
def test_a_rate_is_the_mean_log_det_over_the_subcarriers(antennas, observers, cascaded):
    generator, (L, S, N, M, K) = np.random.default_rng(antennas), (2, 3, 5, 4, 2)
    rows = K * antennas + observers
    G, Hr, Hd = (gaussian(generator, L, S, *shape) for shape in ((N, M), (rows, N), (rows, M)))
    phase, W = generator.uniform(0, 6, (L, N)), gaussian(generator, L, S, M, K * antennas)
    W /= np.sqrt((abs(W) ** 2).sum((1, 2, 3), keepdims=True))
    expected = np.zeros((L, K))
    for sample, s, k in np.ndindex(L, S, K):
        own = slice(k * antennas, (k + 1) * antennas)
        H = Hd[sample, s] + Hr[sample, s] @ np.diag(np.exp(1j * phase[sample])) @ G[sample, s]
        received = 10**0.15 * H[own] @ W[sample, s]
        signal = received[:, own] @ received[:, own].conj().T
        noise = np.eye(antennas) + received @ received.conj().T - signal
        gain = np.linalg.det(np.eye(antennas) + np.linalg.solve(noise, signal))
        expected[sample, k] += np.log2(gain.real) / S

    channels = risbeam.Channels(*map(torch.from_numpy, (G, Hr, Hd)))
    link = risbeam.Link(None, 3, 0, subcarriers=S, user_antennas=antennas, observers=observers)
    design = risbeam.Design(torch.from_numpy(phase), torch.from_numpy(W))
    found = score(design, channels.as_cascade() if cascaded else channels, link)
    np.testing.assert_allclose(found.rates, expected, rtol=1e-9)
