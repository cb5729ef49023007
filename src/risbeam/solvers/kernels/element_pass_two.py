"""`sweep` for two users and a known channel, where the whole state fits in registers.

With A = B^-1, the rates are log(det A / A_22) and log(det A / A_11). Let v = u - |g|^2 h, which is
u without the element's own part. A turn by t then adds (exp(jt) - 1) h v^H and its conjugate
transpose to A.
"""

from typing import Any

from numpy.typing import NDArray

from risbeam.solvers.kernels.compiled import inner
from risbeam.solvers.kernels.element_pass import Surface, half_log_ratio
from risbeam.solvers.kernels.lanes import abs2, add_product, conj, filled, imag, pair, real, where
from risbeam.solvers.kernels.uplink import Uplink


@inner
def sweep_two(
    surface: Surface,
    uplink: Uplink,
    G: NDArray[Any],
    Hr: NDArray[Any],
    weights: NDArray[Any],
    slack: Any,
) -> Any:
    """As `sweep`, except that B is left out of date."""
    H, turn, zero = uplink.H, surface.turn, filled(uplink.power, 0.0)
    p1, p2, p12 = uplink.power[0], uplink.power[1], uplink.amplitude[0] * uplink.amplitude[1]
    A11, A22, A12 = zero + 1.0, zero + 1.0, filled(H, 0.0)
    for m in range(uplink.antennas):
        A11 += p1 * abs2(H[0, m])
        A22 += p2 * abs2(H[1, m])
        A12 += p12 * H[0, m] * conj(H[1, m])
    stakes = zero
    for n in range(len(G)):
        reflection = surface.reflection[n]
        # Without the powers, which multiply the products below instead.
        h1, h2 = reflection * Hr[0, n], reflection * Hr[1, n]
        v1, v2, energy = filled(H, 0.0), filled(H, 0.0), zero
        for m in range(uplink.antennas):
            g = filled(H, G[n, m])
            v1 = add_product(v1, H[0, m], conj(g))
            v2 = add_product(v2, H[1, m], conj(g))
            energy += abs2(g)
        v1, v2 = v1 - energy * h1, v2 - energy * h2
        d11, d22 = (2.0 * p1 * h1) * conj(v1), (2.0 * p2 * h2) * conj(v2)
        d12, d21 = (p12 * h1) * conj(v2), conj(p12 * h2) * v1
        even, odd = d12 + d21, d12 - d21

        det = A11 * A22 - abs2(A12)
        best, step = zero - 1.0, filled(H, 0.0)
        for t in range(len(turn)):
            change = filled(H, turn[t]) - 1.0
            new11, new22 = A11 + real(change * d11), A22 + real(change * d22)
            new12 = A12 + real(change) * even + pair(0.0 - imag(odd), real(odd)) * imag(change)
            new_det = new11 * new22 - abs2(new12)
            gain = weights[0] * half_log_ratio(new_det * A22 - det * new22, det * new22)
            gain += weights[1] * half_log_ratio(new_det * A11 - det * new11, det * new11)
            step = where(gain > best, change, step)
            best = where(gain > best, gain, best)
        stakes += where(best > 0.0, best, 0.0 - best)

        step = where(best > surface.least_gain - slack, step, 0.0)
        surface.reflection[n] = reflection + reflection * step
        A11, A22 = A11 + real(step * d11), A22 + real(step * d22)
        A12 = add_product(add_product(A12, step, d12), conj(step), d21)
        h1, h2 = h1 * step, h2 * step
        for m in range(uplink.antennas):
            H[0, m] = add_product(H[0, m], h1, G[n, m])
            H[1, m] = add_product(H[1, m], h2, G[n, m])
    return stakes / len(G)
