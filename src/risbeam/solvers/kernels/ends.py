"""From raw gains to a batch, and from what was found to H and W, without tensor operations."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from risbeam.solvers.kernels.compiled import inner, kernel
from risbeam.solvers.kernels.rate_boundary import aim_beams, disturbance, new_boundary
from risbeam.solvers.kernels.uplink import SINGLE_PRECISION_SNR


@kernel
def fold_links(
    G: NDArray[Any],
    Hr: NDArray[Any],
    Hd: NDArray[Any],
    gain: float,
    peak_amplitude: float,
    folded: tuple[NDArray[Any], ...],
) -> bool:
    """Fill G, Hr, Hd and the two Gram matrices of `folded`; false if an SNR needs more precision.

    `gain` is the amplitude that the power has over the noise.
    """
    new_G, new_Hr, new_Hd, antenna_gram, user_gram = folded
    _, users, elements = Hr.shape
    for i in range(len(G)):
        energy, peak_snr = 0.0, 0.0
        for n in range(elements):
            energy += _energy(G[i, n])
        for k in range(users):
            reach = _energy(Hr[i, k]) * energy * peak_amplitude**2
            peak_snr = max(peak_snr, (reach + _energy(Hd[i, k])) * gain**2)
        if not (energy > 0 and SINGLE_PRECISION_SNR[0] <= peak_snr <= SINGLE_PRECISION_SNR[1]):
            return False
        size = math.sqrt(energy / G[i].size)
        _scale(G[i], 1 / size, new_G[i])
        _scale(Hr[i], size * gain * peak_amplitude, new_Hr[i])
        _scale(Hd[i], gain, new_Hd[i])
        for n in range(elements):
            for a in range(G.shape[2]):
                for b in range(G.shape[2]):
                    antenna_gram[i, a, b] += new_G[i, n, a].conjugate() * new_G[i, n, b]
            for a in range(users):
                for b in range(users):
                    user_gram[i, a, b] += new_Hr[i, a, n].conjugate() * new_Hr[i, b, n]
    return True


@kernel
def take_states(
    G: NDArray[Any],
    Hr: NDArray[Any],
    Hd: NDArray[Any],
    gain: float,
    found: NDArray[Any],
    states: NDArray[Any],
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The index (L, N) of the state nearest to each reflection `found`, and H (L, K, M) under them.

    With no `states` the phases are continuous.
    """
    index, H = np.zeros(found.shape, np.int64), np.empty(Hd.shape, np.complex128)
    peak = 0.0
    for state in states:
        peak = max(peak, abs(state))
    for i in range(len(G)):
        _scale(Hd[i], gain, H[i])
        for n in range(G.shape[1]):
            wanted, nearest = complex(found[i, n]), math.inf
            for level in range(len(states)):
                miss = states[level] - wanted * peak
                if miss.real**2 + miss.imag**2 < nearest:
                    index[i, n], nearest = level, miss.real**2 + miss.imag**2
            reflection = states[index[i, n]] if len(states) else wanted / abs(wanted)
            for k in range(Hr.shape[1]):
                path = Hr[i, k, n] * reflection * gain
                for m in range(G.shape[2]):
                    H[i, k, m] += path * G[i, n, m]
    return index, H


@kernel
def dual_precoders(H: NDArray[Any], powers: NDArray[Any]) -> NDArray[Any]:
    """`precoders.downlink_precoder` for known channels."""
    samples, users, antennas = H.shape
    W, edge = np.zeros((samples, antennas, users), np.complex128), new_boundary(users, antennas)
    no_leak, balance, shares = np.zeros((users, antennas)), edge.factors, edge.normal
    for i in range(samples):
        for k in range(users):
            edge.power[k] = powers[i, k]
        aim_beams(edge, H[i], no_leak, False)
        # In units of what each beam's own user receives.
        for k in range(users):
            shares[k] = edge.power[k] / disturbance(edge, k)
            for j in range(users):
                balance[k, j] = (k == j) - shares[k] * edge.crosstalk[j, k]
        for k in range(users):
            for row in range(users):
                factor = balance[row, k] / balance[k, k] * (row != k)
                shares[row] -= factor * shares[k]
                for j in range(users):
                    balance[row, j] -= factor * balance[k, j]
        total = 1e-300
        for k in range(users):
            shares[k] = max(shares[k] / balance[k, k] * edge.noise[k], 0.0)
            total += shares[k]
        for k in range(users):
            length = math.sqrt(shares[k] / total / (_energy(edge.beams[k]) + 1e-300))
            for m in range(antennas):
                W[i, m, k] = edge.beams[k, m] * length
    return W


@inner
def _energy(row: NDArray[Any]) -> float:
    total = 0.0
    for value in row:
        total += value.real**2 + value.imag**2
    return total


@inner
def _scale(matrix: NDArray[Any], factor: float, result: NDArray[Any]) -> None:
    for row in range(matrix.shape[0]):
        for column in range(matrix.shape[1]):
            result[row, column] = matrix[row, column] * factor
