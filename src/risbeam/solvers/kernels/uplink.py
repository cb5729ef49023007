"""The rate with W re-optimised, for 16 surfaces at once.

By uplink-downlink duality the best W gives user k the rate -log B_kk, with

    B = (I + P^1/2 H D^-1 H^H P^1/2)^-1

and P the diagonal matrix of the best uplink powers. So K powers stand in for W, and the beams
follow every change of H at no cost. The diagonal D is the noise at the antennas. It is I when the
channel is known. Otherwise it includes the other users' leakage, and so each user has its own
*view*, a D and a B.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from risbeam.physics.response import Response
from risbeam.solvers.kernels.compiled import inner
from risbeam.solvers.kernels.lanes import (
    LaneArray,
    abs2,
    any_lane,
    conj,
    filled,
    real,
    sqrt,
    where,
)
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

    G: NDArray[Any]
    Hr: NDArray[Any]
    Hd: NDArray[Any]
    leakage: NDArray[Any]
    weights: NDArray[Any]
    views: int


class Uplink(NamedTuple):
    """One thread's lanes."""

    users: int
    antennas: int
    views: int
    H: Any  # (K, M)
    power: Any  # (K,)
    amplitude: Any  # (K,), the root of `power`
    quiet: Any  # (views, M), the diagonal of D^-1
    B: Any  # (views, K, K)
    price: Any  # (K,), scratch
    served: NDArray[Any]  # (K,), scratch for `served_users`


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

    def plain(gains: Tensor) -> NDArray[Any]:
        return np.ascontiguousarray(gains.numpy(force=True), complexes)

    return Batch(
        plain(G),
        plain(Hr),
        plain(Hd),
        np.zeros(shape, reals) if leak is None else np.ascontiguousarray(leak.numpy(), reals),
        problem.weights.numpy().astype(reals),
        1 if leak is None else channels.users,
    )


def kernel_states(response: Response) -> NDArray[Any]:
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
        batch.views,
        H=LaneArray(complexes, users, antennas),
        power=LaneArray(reals, users),
        amplitude=LaneArray(reals, users),
        quiet=LaneArray(reals, batch.views, antennas),
        B=LaneArray(complexes, batch.views, users, users),
        price=LaneArray(reals, users),
        served=np.zeros(users, np.int64),
    )


@inner
def served_users(uplink: Uplink) -> NDArray[Any]:
    """Those with power in some lane. The others never get any back, so their rows can wait."""
    count = 0
    for k in range(uplink.users):
        uplink.served[count] = k
        count += any_lane(uplink.power[k] > 0.0)
    return uplink.served[: max(count, 1)]


@inner
def refresh(uplink: Uplink, leak: NDArray[Any]) -> None:
    """Compute each view's D and B from H and the powers; `leak` is (K, M)."""
    H, B, amplitude, quiet = uplink.H, uplink.B, uplink.amplitude, uplink.quiet
    users = uplink.users
    for k in range(users):
        amplitude[k] = sqrt(uplink.power[k])
    for view in range(uplink.views):
        for m in range(uplink.antennas):
            noise = filled(quiet, 1.0)
            for j in range(uplink.views):
                if j != view:
                    noise += uplink.power[j] * leak[j, m]
            quiet[view, m] = 1.0 / noise
        for i in range(users):
            for j in range(i + 1):
                product = filled(H, 0.0)
                for m in range(uplink.antennas):
                    product += H[i, m] * conj(H[j, m]) * quiet[view, m]
                product *= amplitude[i] * amplitude[j]
                B[view, j, i] = conj(product)
                B[view, i, j] = product + (1.0 if i == j else 0.0)
        invert(B, view, users)


@inner
def invert(B: Any, view: int, users: int) -> None:
    """Gauss-Jordan in place. No pivot of I plus a Gram matrix is below 1, except by rounding."""
    for k in range(users):
        pivot = real(B[view, k, k])
        scale = 1.0 / where(pivot > 1.0, pivot, 1.0)
        B[view, k, k] = 1.0
        for j in range(users):
            B[view, k, j] *= scale
        for i in range(users):
            if i != k:
                factor = B[view, i, k]
                B[view, i, k] = 0.0
                for j in range(users):
                    B[view, i, j] -= factor * B[view, k, j]


@inner
def price_powers(uplink: Uplink, weights: Any, leak: NDArray[Any]) -> Any:
    """Fill each user's price, and return what one more unit of total power would earn.

    The rate's slope in log p_j is benefit_j - p_j price_j, where the price is the harm to others.
    """
    H, B, power, price = uplink.H, uplink.B, uplink.power, uplink.price
    users = uplink.users
    for j in range(users):
        price[j] = 0.0
    surplus = filled(power, 0.0)
    for k in range(users):
        view = min(k, uplink.views - 1)
        scale = weights[k] / real(B[view, k, k])
        surplus += weights[k] * (1.0 - real(B[view, k, k]))
        for j in range(users):
            if j != k:
                price[j] += scale * abs2(B[view, k, j]) / (power[j] + TINY)
        for m in range(uplink.antennas if uplink.views > 1 else 0):
            beam = filled(H, 0.0)
            for j in range(users):
                beam += B[view, k, j] * H[j, m] * uplink.amplitude[j]
            exposure = scale * abs2(beam * uplink.quiet[view, m])
            for j in range(users):
                if j != k:
                    price[j] += exposure * leak[j, m]
    for j in range(users):
        surplus -= power[j] * price[j]
    return where(surplus > TINY, surplus, TINY)


@inner
def step_powers(uplink: Uplink, weights: NDArray[Any], leak: NDArray[Any]) -> Any:
    """Move each power to its user's benefit over its price, refresh, and say how far they moved."""
    B, power, price, users = uplink.B, uplink.power, uplink.price, uplink.users
    surplus = price_powers(uplink, weights, leak)
    total = filled(power, TINY)
    for j in range(users):
        benefit = weights[j] * (1.0 - real(B[min(j, uplink.views - 1), j, j]))
        price[j] = where(benefit > 0.0, benefit, 0.0) / (price[j] + surplus)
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
