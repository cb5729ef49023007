"""The boundary of one channel's rate region, found in the dual uplink in double precision.

For fixed beams the powers that give the SINRs gamma solve p = diag(gamma) (crosstalk p + noise).
Scaling the rates until those powers sum to 1, and then renewing the beams, converges to it:
M. Schubert and H. Boche, IEEE Trans. Veh. Technol. 53(1), 2004.
"""

import math
from typing import NamedTuple

import numpy as np

from risbeam.solvers.kernels.compiled import Array, inner

MAX_ROOT_STEPS = 100
POWER_TOLERANCE = 1e-13
# The noise of a user whom no beam reaches.
UNREACHABLE = 1e150


class Boundary(NamedTuple):
    """One thread's state. `crosstalk` and `noise` in row k are relative to user k's own gain."""

    crosstalk: Array  # (K, K)
    noise: Array  # (K,)
    power: Array  # (K,)
    normal: Array  # (K,), the power that one more nat costs each user
    sinr: Array  # (K,)
    factors: Array  # (K, K), LU of I - diag(sinr) crosstalk
    root: Array  # (M, M), Cholesky's factor of the covariance
    beams: Array  # (K, M), of any length


@inner
def new_boundary(users: int, antennas: int) -> Boundary:
    square, row = np.zeros((2, users, users)), np.zeros((4, users))
    root = np.zeros((antennas, antennas), np.complex128)
    beams = np.zeros((users, antennas), np.complex128)
    return Boundary(square[0], row[0], row[1], row[2], row[3], square[1], root, beams)


@inner
def mmse_beams(boundary: Boundary, H: Array, leak: Array, leaky: bool) -> None:
    """Take the MMSE beams for the present powers; H and `leak` are (K, M)."""
    users, antennas = H.shape
    root, beams = boundary.root, boundary.beams
    for k in range(users):
        if k == 0 or leaky:
            _factor_covariance(boundary, H, leak, k)
        for m in range(antennas):
            total = H[k, m].conjugate()
            for i in range(m):
                total -= root[m, i] * beams[k, i]
            beams[k, m] = total * root[m, m].real
        energy = 0.0
        for m in range(antennas - 1, -1, -1):
            total = beams[k, m]
            for i in range(m + 1, antennas):
                total -= root[i, m].conjugate() * beams[k, i]
            beams[k, m] = total * root[m, m].real
            energy += beams[k, m].real ** 2 + beams[k, m].imag ** 2
        for j in range(users):
            heard, leaked = 0j, 0.0
            for m in range(antennas):
                heard += H[j, m] * beams[k, m]
                leaked += leak[j, m] * (beams[k, m].real ** 2 + beams[k, m].imag ** 2)
            boundary.crosstalk[k, j] = heard.real**2 + heard.imag**2 + leaked * (j != k)
        own = boundary.crosstalk[k, k]
        reached = own * UNREACHABLE > energy
        boundary.noise[k] = energy / own if reached else UNREACHABLE
        for j in range(users):
            boundary.crosstalk[k, j] = boundary.crosstalk[k, j] / own if reached and j != k else 0.0


@inner
def _factor_covariance(boundary: Boundary, H: Array, leak: Array, r: int) -> None:
    """The diagonal holds reciprocals. No pivot is below 1, except by rounding."""
    users, antennas = H.shape
    root = boundary.root
    for a in range(antennas):
        for b in range(a + 1):
            total = 0j
            for j in range(users):
                total += boundary.power[j] * H[j, a].conjugate() * H[j, b]
            for i in range(b):
                total -= root[a, i] * root[b, i].conjugate()
            if a > b:
                root[a, b] = total * root[b, b].real
                continue
            pivot = 1.0 + total.real
            for j in range(users):
                pivot += boundary.power[j] * leak[j, a] * (j != r)
            root[a, a] = 1.0 / math.sqrt(max(pivot, 1.0))


@inner
def unit_sinr_power(boundary: Boundary, k: int) -> float:
    """The power that user k needs for an SINR of 1."""
    total: float = boundary.noise[k]
    for j in range(len(boundary.power)):
        total += boundary.crosstalk[k, j] * boundary.power[j]
    return total


@inner
def scale_to_boundary(boundary: Boundary, base: Array, direction: Array, t: float) -> float:
    """The largest t for which the present beams give the rates base + t direction, in nats.

    `t` is a first guess, and `base` must be achievable. It leaves the powers, which sum to 1.
    """
    low, high = 0.0, math.inf
    for _ in range(MAX_ROOT_STEPS):
        total = _power_for(boundary, base, direction, t)
        if abs(total - 1) < POWER_TOLERANCE:
            low = t
            break
        low, high = (t, high) if total < 1 else (low, t)
        guess = math.nan
        if total < math.inf:
            slope = 0.0
            for k in range(len(base)):
                slope += boundary.normal[k] * direction[k]
            # Newton's step for the logarithm is exact at high SNR, and the plain one at low SNR.
            guess = t - total * math.log(total) / slope
            if not low < guess < high:
                guess = t - (total - 1) / slope
        if abs(guess - t) < 1e-15 * t:
            low = t
            break
        t = guess if low < guess < high else min((low + high) / 2, 2 * t)
        if not low < t < high:
            break
    if t != low or not abs(total - 1) < 1:
        total = _power_for(boundary, base, direction, low)
    for k in range(len(base)):
        boundary.power[k] = boundary.power[k] / total if 0 < total < math.inf else 1 / len(base)
    return low


@inner
def _power_for(boundary: Boundary, base: Array, direction: Array, t: float) -> float:
    """Fill the powers and the normal, and return the total: infinite if no powers will do."""
    users, lu, power, normal = len(base), boundary.factors, boundary.power, boundary.normal
    for k in range(users):
        boundary.sinr[k] = math.expm1(min(base[k] + t * direction[k], 100.0))
        for j in range(users):
            lu[k, j] = (k == j) - boundary.sinr[k] * boundary.crosstalk[k, j]
        power[k] = boundary.sinr[k] * boundary.noise[k]
    for k in range(users):
        # The powers are positive exactly if every pivot is.
        if not lu[k, k] > 0:
            return math.inf
        for i in range(k + 1, users):
            lu[i, k] /= lu[k, k]
            power[i] -= lu[i, k] * power[k]
            for j in range(k + 1, users):
                lu[i, j] -= lu[i, k] * lu[k, j]
    total = 0.0
    for k in range(users - 1, -1, -1):
        for j in range(k + 1, users):
            power[k] -= lu[k, j] * power[j]
        power[k] /= lu[k, k]
        total += power[k]
    # The transposed system says what each user's power costs in all.
    for k in range(users):
        normal[k] = 1.0
        for j in range(k):
            normal[k] -= lu[j, k] * normal[j]
        normal[k] /= lu[k, k]
    for k in range(users - 1, -1, -1):
        for j in range(k + 1, users):
            normal[k] -= lu[j, k] * normal[j]
    for k in range(users):
        normal[k] *= unit_sinr_power(boundary, k) * (1 + boundary.sinr[k])
    return total
