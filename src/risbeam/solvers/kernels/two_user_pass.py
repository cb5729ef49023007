"""The passes for two served users, i and j, and a known channel: the state fits in registers.

With A = B^-1, the rates are log(det A / A_22) and log(det A / A_11). Let v = u - |g|^2 h, which is
u without the element's own part. A turn by t then adds (exp(jt) - 1) h v^H and its conjugate
transpose to A. Any other move adds the terms of `cascade_pass.py`.
"""

from typing import Any

from risbeam.solvers.kernels.compiled import Array, inlined, inner
from risbeam.solvers.kernels.lanes import abs2, add_product, conj, filled, imag, pair, real, where
from risbeam.solvers.kernels.multipliers import user_gain
from risbeam.solvers.kernels.paths import entry
from risbeam.solvers.kernels.surface_lanes import SurfaceLanes, step_to
from risbeam.solvers.kernels.uplink import Uplink


@inner
def two_user_turns(
    surface: SurfaceLanes,
    uplink: Uplink,
    G: Array,
    Hr: Array,
    weights: Array,
    multipliers: Any,
    threshold: Any,
    i: int,
    j: int,
) -> Any:
    """As `element_pass` for ideal elements, except that B is left out of date."""
    H, turn, zero = uplink.H, surface.target, filled(uplink.power, 0.0)
    p1, p2, p12 = uplink.power[i], uplink.power[j], uplink.amplitude[i] * uplink.amplitude[j]
    A11, A22, A12 = _load(uplink, i, j, p1, p2, p12)
    mean_change = zero
    for n in range(len(G)):
        reflection = surface.reflection[n]
        # Without the powers, which multiply the products below instead.
        h1, h2 = reflection * Hr[i, n], reflection * Hr[j, n]
        v1, v2, energy = filled(H, 0.0), filled(H, 0.0), zero
        for m in range(uplink.antennas):
            g = filled(H, G[n, m])
            v1 = add_product(v1, H[i, m], conj(g))
            v2 = add_product(v2, H[j, m], conj(g))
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
            gain = _gain(weights, multipliers, i, j, A11, A22, det, new11, new22, new12)
            step = where(gain > best, change, step)
            best = where(gain > best, gain, best)
        mean_change += where(best > 0.0, best, 0.0 - best)

        step = where(best > surface.min_gain - threshold, step, 0.0)
        surface.reflection[n] = reflection + reflection * step
        A11, A22 = A11 + real(step * d11), A22 + real(step * d22)
        A12 = add_product(add_product(A12, step, d12), conj(step), d21)
        h1, h2 = h1 * step, h2 * step
        for m in range(uplink.antennas):
            H[i, m] = add_product(H[i, m], h1, G[n, m])
            H[j, m] = add_product(H[j, m], h2, G[n, m])
    return mean_change / len(G)


@inner
def two_user_pass(
    surface: SurfaceLanes,
    uplink: Uplink,
    G: Array,
    Hr: Array,
    weights: Array,
    multipliers: Any,
    threshold: Any,
    i: int,
    j: int,
) -> Any:
    """As `two_user_turns`, for any states and for cascades."""
    H, target, zero = uplink.H, surface.target, filled(uplink.power, 0.0)
    p1, p2, p12 = uplink.power[i], uplink.power[j], uplink.amplitude[i] * uplink.amplitude[j]
    A11, A22, A12 = _load(uplink, i, j, p1, p2, p12)
    mean_change = zero
    for n in range(len(G)):
        reflection, h1, h2 = surface.reflection[n], filled(H, Hr[i, n]), filled(H, Hr[j, n])
        # v_ab is row a of H against user b's row of G. Only a cascade has two such rows.
        v11 = v12 = v21 = v22 = g12 = filled(H, 0.0)
        g11 = g22 = zero
        for m in range(uplink.antennas):
            g1, g2 = filled(H, entry(G, n, i, m)), filled(H, entry(G, n, j, m))
            v11, v22 = add_product(v11, H[i, m], conj(g1)), add_product(v22, H[j, m], conj(g2))
            g11 += abs2(g1)
            if G.ndim == 3:
                v12, v21 = add_product(v12, H[i, m], conj(g2)), add_product(v21, H[j, m], conj(g1))
                g22, g12 = g22 + abs2(g2), add_product(g12, g1, conj(g2))
        if G.ndim == 2:
            v12, v21, g22, g12 = v11, v22, g11, pair(g11, zero)
        d11, d22 = (2.0 * p1 * h1) * conj(v11), (2.0 * p2 * h2) * conj(v22)
        d12, d21 = (p12 * h1) * conj(v21), conj(p12 * h2) * v12
        Y11, Y22, Y12 = p1 * abs2(h1) * g11, p2 * abs2(h2) * g22, p12 * h1 * conj(h2) * g12
        even, odd = d12 + d21, d12 - d21
        odd = pair(0.0 - imag(odd), real(odd))

        det = A11 * A22 - abs2(A12)
        best, step = zero - 1.0, filled(H, 0.0)
        for t in range(len(target)):
            change = step_to(target[t], surface.first_state, surface.ideal, reflection)
            size = abs2(change)
            new11 = A11 + real(change * d11) + size * Y11
            new22 = A22 + real(change * d22) + size * Y22
            new12 = A12 + real(change) * even + imag(change) * odd + size * Y12
            gain = _gain(weights, multipliers, i, j, A11, A22, det, new11, new22, new12)
            step = where(gain > best, change, step)
            best = where(gain > best, gain, best)
        mean_change += where(best > 0.0, best, 0.0 - best)

        step = where(best > surface.min_gain - threshold, step, 0.0)
        surface.reflection[n], size = reflection + step, abs2(step)
        A11, A22 = A11 + real(step * d11) + size * Y11, A22 + real(step * d22) + size * Y22
        A12 += real(step) * even + imag(step) * odd + size * Y12
        h1, h2 = h1 * step, h2 * step
        for m in range(uplink.antennas):
            H[i, m] = add_product(H[i, m], h1, entry(G, n, i, m))
            H[j, m] = add_product(H[j, m], h2, entry(G, n, j, m))
    return mean_change / len(G)


@inner
def _load(uplink: Uplink, i: int, j: int, p1: Any, p2: Any, p12: Any) -> tuple[Any, Any, Any]:
    """A_11, A_22 and A_12."""
    H = uplink.H
    A11, A22, A12 = filled(uplink.power, 1.0), filled(uplink.power, 1.0), filled(H, 0.0)
    for m in range(uplink.antennas):
        A11 += p1 * abs2(H[i, m])
        A22 += p2 * abs2(H[j, m])
        A12 += p12 * H[i, m] * conj(H[j, m])
    return A11, A22, A12


@inlined
def _gain(
    weights: Array,
    multipliers: Any,
    i: int,
    j: int,
    A11: Any,
    A22: Any,
    det: Any,
    new11: Any,
    new22: Any,
    new12: Any,
) -> Any:
    """About half the rise of the objective when A takes the new entries."""
    new_det = new11 * new22 - abs2(new12)
    first = user_gain(weights, multipliers, i, new_det * A22 - det * new22, det * new22, A22 / det)
    return first + user_gain(
        weights, multipliers, j, new_det * A11 - det * new11, det * new11, A11 / det
    )
