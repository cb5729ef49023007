"""The first and last steps of `search/fast_path.py`: links to a batch, and its answer to W."""

import math

import numpy as np

from risbeam.solvers.kernels.compiled import Array, inner, kernel
from risbeam.solvers.kernels.rate_boundary import mmse_beams, new_boundary, unit_sinr_power
from risbeam.solvers.kernels.uplink import SINGLE_PRECISION_SNR


@kernel
def normalise_links(
    G: Array,
    Hr: Array,
    Hd: Array,
    gain: float,
    peak_amplitude: float,
    normalised: tuple[Array, ...],
) -> bool:
    """Fill `normalised` with G, Hr, Hd and two Gram matrices; false if an SNR is too extreme.

    `gain` is the amplitude that the power has over the noise.
    """
    new_G, new_Hr, new_Hd, antenna_gram, user_gram = normalised
    _, users, elements = Hr.shape
    for i in range(len(G)):
        energy, peak_snr = 0.0, 0.0
        for n in range(elements):
            energy += _energy(G[i, n])
        for k in range(users):
            reflected = _energy(Hr[i, k]) * energy * peak_amplitude**2
            peak_snr = max(peak_snr, (reflected + _energy(Hd[i, k])) * gain**2)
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
def nearest_states(
    G: Array, Hr: Array, Hd: Array, gain: float, found: Array, states: Array
) -> tuple[Array, Array]:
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
def dual_precoders(H: Array, powers: Array) -> Array:
    """`precoders.downlink_precoder` for known channels."""
    samples, users, antennas = H.shape
    W, boundary = np.zeros((samples, antennas, users), np.complex128), new_boundary(users, antennas)
    no_leak, balance, shares = np.zeros((users, antennas)), boundary.factors, boundary.normal
    for i in range(samples):
        for k in range(users):
            boundary.power[k] = powers[i, k]
        mmse_beams(boundary, H[i], no_leak, False)
        # In units of what each beam's own user receives.
        for k in range(users):
            shares[k] = boundary.power[k] / unit_sinr_power(boundary, k)
            for j in range(users):
                balance[k, j] = (k == j) - shares[k] * boundary.crosstalk[j, k]
        for k in range(users):
            for row in range(users):
                factor = balance[row, k] / balance[k, k] * (row != k)
                shares[row] -= factor * shares[k]
                for j in range(users):
                    balance[row, j] -= factor * balance[k, j]
        total = 1e-300
        for k in range(users):
            shares[k] = max(shares[k] / balance[k, k] * boundary.noise[k], 0.0)
            total += shares[k]
        for k in range(users):
            length = math.sqrt(shares[k] / total / (_energy(boundary.beams[k]) + 1e-300))
            for m in range(antennas):
                W[i, m, k] = boundary.beams[k, m] * length
    return W


@inner
def _energy(row: Array) -> float:
    total = 0.0
    for value in row:
        total += value.real**2 + value.imag**2
    return total


@inner
def _scale(matrix: Array, factor: float, result: Array) -> None:
    for row in range(matrix.shape[0]):
        for column in range(matrix.shape[1]):
            result[row, column] = matrix[row, column] * factor
