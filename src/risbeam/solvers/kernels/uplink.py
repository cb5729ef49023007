"""The rate with W re-optimised, for 16 surfaces at once.

By uplink-downlink duality the best W gives user k the rate -log B_kk, with

    B = (I + P^1/2 H D^-1 H^H P^1/2)^-1

and P the diagonal matrix of the best uplink powers. So K powers stand in for W, and the beams
follow every change of H at no cost. The diagonal D is the noise at the antennas. It is I when the
channel is known, and one receiver serves all users. Otherwise D includes the other users' leakage,
so there are K receivers, each with its own D and B. The index r runs over the receivers.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from risbeam.physics.response import Response
from risbeam.solvers.kernels.compiled import Array, inlined, inner
from risbeam.solvers.kernels.lanes import LaneArray, abs2, any_lane, conj, filled, real, sqrt, where
from risbeam.solvers.parts.expected_rate import leakage
from risbeam.solvers.parts.problem import Problem

# Single precision, which is twice as fast, resolves 1 + SNR well enough between these.
SINGLE_PRECISION_SNR = (0.1, 1e6)
TINY = 1e-30
# A user whose share of the power falls below this, against its weight, is dropped.
NEGLIGIBLE_POWER = 5e-3


class Batch(NamedTuple):
    """G (L, N, M), Hr (L, K, N), Hd and leakage (L, K, M) and weights (K,), in one precision.

    G and Hr are as in `paths.py`, for the reflections of `kernel_states`.
    """

    G: Array
    Hr: Array
    Hd: Array
    leakage: Array
    weights: Array
    receivers: int


class Uplink(NamedTuple):
    """The dual uplink of 16 starts, for one thread. Fields typed Any are lanes."""

    users: int
    antennas: int
    receivers: int
    H: Any  # (K, M)
    power: Any  # (K,)
    amplitude: Any  # (K,), the root of `power`
    D_inv: Any  # (receivers, M), the diagonal of D^-1
    B: Any  # (receivers, K, K)
    price: Any  # (K,), scratch
    served: Array  # (K,), scratch for `served_users`


def as_batch(problem: Problem) -> Batch:
    channels, leak = problem.channels, leakage(problem)
    low, high = SINGLE_PRECISION_SNR
    single = bool(((problem.peak_snr >= low) & (problem.peak_snr <= high)).all())
    reals, complexes = (np.float32, np.complex64) if single else (np.float64, np.complex128)
    shape = (len(channels), channels.users, channels.antennas)
    G, Hr = problem.factors()
    if not problem.response.ideal:
        Hr = Hr * problem.response.peak_amplitude
    Hd = torch.zeros(shape) if channels.Hd is None else channels.Hd

    def plain(gains: Tensor) -> Array:
        return np.ascontiguousarray(gains.numpy(force=True), complexes)

    return Batch(
        plain(G),
        plain(Hr),
        plain(Hd),
        np.zeros(shape, reals) if leak is None else np.ascontiguousarray(leak.numpy(), reals),
        problem.weights.numpy().astype(reals),
        1 if leak is None else channels.users,
    )


def kernel_states(response: Response) -> Array:
    """The states (S,) with the strongest at amplitude 1, so that one tolerance suits all."""
    if response.ideal:
        count = len(response.controls())
        return np.exp(2j * np.pi * np.arange(count) / count)
    return response.states().numpy() / response.peak_amplitude


def new_uplink(batch: Batch) -> Uplink:
    _, users, antennas = batch.Hd.shape
    reals, complexes = batch.weights.dtype, batch.G.dtype
    return Uplink(
        users,
        antennas,
        batch.receivers,
        H=LaneArray(complexes, users, antennas),
        power=LaneArray(reals, users),
        amplitude=LaneArray(reals, users),
        D_inv=LaneArray(reals, batch.receivers, antennas),
        B=LaneArray(complexes, batch.receivers, users, users),
        price=LaneArray(reals, users),
        served=np.zeros(users, np.int64),
    )


@inner
def served_users(uplink: Uplink) -> Array:
    """Those with power in some lane. The others never get any back, so their rows can wait."""
    count = 0
    for k in range(uplink.users):
        uplink.served[count] = k
        count += any_lane(uplink.power[k] > 0.0)
    return uplink.served[: max(count, 1)]


@inlined
def user_mse(uplink: Uplink, k: int) -> Any:
    """User k's mean squared error, 1 / (1 + SINR)."""
    return real(uplink.B[min(k, uplink.receivers - 1), k, k])


@inner
def refresh(uplink: Uplink, leak: Array) -> None:
    """Compute each receiver's D and B from H and the powers; `leak` is (K, M)."""
    H, B, amplitude, D_inv = uplink.H, uplink.B, uplink.amplitude, uplink.D_inv
    users = uplink.users
    for k in range(users):
        amplitude[k] = sqrt(uplink.power[k])
    for r in range(uplink.receivers):
        for m in range(uplink.antennas):
            noise = filled(D_inv, 1.0)
            for j in range(uplink.receivers):
                if j != r:
                    noise += uplink.power[j] * leak[j, m]
            D_inv[r, m] = 1.0 / noise
        for i in range(users):
            for j in range(i + 1):
                product = filled(H, 0.0)
                for m in range(uplink.antennas):
                    product += H[i, m] * conj(H[j, m]) * D_inv[r, m]
                product *= amplitude[i] * amplitude[j]
                B[r, j, i] = conj(product)
                B[r, i, j] = product + (1.0 if i == j else 0.0)
        invert(B, r, users)


@inner
def invert(B: Any, r: int, users: int) -> None:
    """Gauss-Jordan in place. No pivot of I plus a Gram matrix is below 1, except by rounding."""
    for k in range(users):
        pivot = real(B[r, k, k])
        scale = 1.0 / where(pivot > 1.0, pivot, 1.0)
        B[r, k, k] = 1.0
        for j in range(users):
            B[r, k, j] *= scale
        for i in range(users):
            if i != k:
                factor = B[r, i, k]
                B[r, i, k] = 0.0
                for j in range(users):
                    B[r, i, j] -= factor * B[r, k, j]


@inner
def price_powers(uplink: Uplink, weights: Any, leak: Array) -> Any:
    """Fill each user's price, and return what one more unit of total power would earn.

    The rate's slope in log p_j is benefit_j - p_j price_j, where the price is the harm to others.
    """
    H, B, power, price = uplink.H, uplink.B, uplink.power, uplink.price
    users = uplink.users
    for j in range(users):
        price[j] = 0.0
    power_price = filled(power, 0.0)
    for k in range(users):
        r = min(k, uplink.receivers - 1)
        scale = weights[k] / real(B[r, k, k])
        power_price += weights[k] * (1.0 - real(B[r, k, k]))
        for j in range(users):
            if j != k:
                price[j] += scale * abs2(B[r, k, j]) / (power[j] + TINY)
        for m in range(uplink.antennas if uplink.receivers > 1 else 0):
            beam = filled(H, 0.0)
            for j in range(users):
                beam += B[r, k, j] * H[j, m] * uplink.amplitude[j]
            sensitivity = scale * abs2(beam * uplink.D_inv[r, m])
            for j in range(users):
                if j != k:
                    price[j] += sensitivity * leak[j, m]
    for j in range(users):
        power_price -= power[j] * price[j]
    return where(power_price > TINY, power_price, TINY)


@inner
def step_powers(uplink: Uplink, weights: Array, leak: Array) -> Any:
    """Move each power to its user's benefit over its price, refresh, and say how far they moved."""
    power, price, users = uplink.power, uplink.price, uplink.users
    power_price = price_powers(uplink, weights, leak)
    total = filled(power, TINY)
    for j in range(users):
        benefit = weights[j] * (1.0 - user_mse(uplink, j))
        price[j] = where(benefit > 0.0, benefit, 0.0) / (price[j] + power_price)
        total += price[j]
    least, total = NEGLIGIBLE_POWER * total, filled(power, TINY)
    for j in range(users):
        price[j] = where(price[j] > least * weights[j], price[j], 0.0)
        total += price[j]
    moved = filled(power, 0.0)
    for j in range(users):
        share = price[j] / total
        moved += (share - power[j]) * (share - power[j])
        power[j] = share
    refresh(uplink, leak)
    return moved
