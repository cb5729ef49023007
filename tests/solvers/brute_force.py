"""Channels and optima in plain NumPy, with none of risbeam's formulas."""

import itertools

import numpy as np

# So that gains are amplitudes over the noise.
UNIT = {"power_dbm": 0, "noise_dbm": 0}


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def rayleigh(samples, elements, antennas, users, direct=False, gain=1.0, seed=0):
    rng = np.random.default_rng(seed)
    links = {"G": gaussian(rng, samples, elements, antennas)}
    links["Hr"] = gain * gaussian(rng, samples, users, elements)
    return links | ({"Hd": gain * gaussian(rng, samples, users, antennas)} if direct else {})


def cascade_of(links):
    if "cascade" in links:
        return links["cascade"]
    return np.einsum("lkn,lnm->lnkm", links["Hr"], links["G"])


def channel_of(links, solution):
    reflection = solution.amplitude * np.exp(1j * solution.phase)
    return np.einsum("ln,lnkm->lkm", reflection, cascade_of(links)) + links.get("Hd", 0)


def rates_of(H, W):
    received = abs(H @ W) ** 2
    wanted = np.einsum("...kk->...k", received)
    return np.log2(1 + wanted / (1 + received.sum(-1) - wanted))


def two_user_rates(links, states, groups=None):
    """(L, settings, splits of the uplink's power, 2), for every setting of the surface."""
    cascade = cascade_of(links)
    groups = range(cascade.shape[1]) if groups is None else groups
    settings = np.array(list(itertools.product(states, repeat=max(groups) + 1)))[:, list(groups)]
    H = np.einsum("sn,lnkm->lskm", settings, cascade)
    H = H + (links["Hd"][:, None] if "Hd" in links else 0)
    a, b = np.moveaxis((abs(H) ** 2).sum(-1), -1, 0)[..., None]
    apart = a * b - abs((H[..., 0, :] * H[..., 1, :].conj()).sum(-1, keepdims=True)) ** 2
    p = np.linspace(0, 1, 2001)
    sinr = p * (a + (1 - p) * apart) / (1 + (1 - p) * b), (1 - p) * (b + p * apart) / (1 + p * a)
    return np.log2(1 + np.stack(sinr, -1))
