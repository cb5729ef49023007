"""The method of `search` in plain NumPy, to read. Tests hold the compiled kernels to it.

It takes one known channel and discrete states, and maximises the weighted sum rate at unit power
and unit noise. By uplink-downlink duality, K uplink powers that sum to 1 stand in for W: the rates
are those of MMSE receivers, so the beams follow every change of the surface. The kernels add
rank-two updates, better starts, further rounds, estimation error and the other objectives.
"""

import numpy as np
from numpy import ndarray


def error_covariance(H: ndarray, powers: ndarray) -> ndarray:
    """B = (I + P^1/2 H H^H P^1/2)^-1 (..., K, K) for H (..., K, M) and `powers` (K,)."""
    scaled = np.sqrt(powers)[:, None] * H
    return np.linalg.inv(np.eye(len(powers)) + scaled @ scaled.conj().swapaxes(-1, -2))


def sum_rate(H: ndarray, powers: ndarray, weights: ndarray) -> ndarray:
    """The weighted sum (...) of the users' rates -log B_kk, in nats."""
    return -np.log(error_covariance(H, powers).diagonal(0, -2, -1).real) @ weights


def step_powers(H: ndarray, powers: ndarray, weights: ndarray) -> ndarray:
    """One step towards the best powers (K,): each is its user's benefit over its price."""
    B = error_covariance(H, powers)
    mse = B.diagonal().real
    benefit = weights * np.maximum(1 - mse, 0)
    harm = (weights / mse) @ abs(B - np.diag(mse)) ** 2
    # The price is the harm to the others per unit of power, plus the total power's multiplier.
    wanted = benefit / (harm / (powers + 1e-30) + (benefit - harm).sum())
    return wanted / wanted.sum()


def element_pass(
    cascade: ndarray,
    Hd: ndarray,
    states: ndarray,
    level: ndarray,
    powers: ndarray,
    weights: ndarray,
    threshold: float,
) -> tuple[ndarray, float]:
    """Move each element to the best of its other states, unless that loses over `threshold`.

    Gives the new levels (N,), and the mean size of the best move's gain or loss in nats.
    """
    level, changes = level.copy(), []
    for n in range(len(cascade)):
        H = Hd + np.tensordot(states[level], cascade, 1)
        moved = H + (states - states[level[n]])[:, None, None] * cascade[n]
        gains = sum_rate(moved, powers, weights) - sum_rate(H, powers, weights)
        gains[level[n]] = -np.inf
        changes.append(abs(gains.max()))
        if gains.max() > -threshold:
            level[n] = gains.argmax()
    return level, float(np.mean(changes))


def search(
    cascade: ndarray, Hd: ndarray, states: ndarray, weights: ndarray, starts: int = 16
) -> tuple[float, ndarray, ndarray]:
    """The best sum rate found in nats, its levels (N,), and its uplink powers (K,).

    `cascade` (N, K, M) holds each element's paths, `Hd` (K, M) the direct links, and `states` (S,)
    the reflections that an element can take. `precoders.downlink_precoder` turns powers into W.
    """
    rng, users, found = np.random.default_rng(0), len(weights), []
    for start in range(starts):
        level = rng.integers(len(states), size=len(cascade))
        # It may be best to serve only some users, so the starts serve 1 to K of them.
        served = rng.permutation(users) <= start % users
        powers, change = served / served.sum(), 0.0
        # Threshold accepting: early passes accept small losses, to leave poor local optima.
        for share in (0, *np.linspace(0.6, 0, 8), 0):
            threshold = share * change
            level, change = element_pass(cascade, Hd, states, level, powers, weights, threshold)
            H = Hd + np.tensordot(states[level], cascade, 1)
            for _ in range(3):
                powers = step_powers(H, powers, weights)
        found.append((float(sum_rate(H, powers, weights)), level, powers))
    return max(found, key=lambda result: result[0])
