"""One pass over the elements, giving each the move that raises the uplink rate most.

Moving element n adds d h g to P^1/2 H, where g is row n of G. For a step between states, d is that
step and h holds the element's paths to the users. For a turn by the angle t, h includes the present
reflection and d = exp(jt) - 1. Either changes B^-1 by rank two. With

    u = P^1/2 H D^-1 g^H,   x = B h,   y = B u,
    a = h^H x,   e = g D^-1 g^H - u^H y,   c = h^H y + 1 / conj(d),

where a turn has 1 / conj(d) = -1/2 + (j/2) cot(t/2), Woodbury's identity gives

    B' = B + (a y y^H - e x x^H - c x y^H - conj(c) y x^H) / (a e + |c|^2).

So an element costs O(KM + K^2) for each receiver, and each move tried only O(K) more.
"""

from typing import Any

from risbeam.solvers.kernels.compiled import Array, inner
from risbeam.solvers.kernels.lanes import (
    abs2,
    add_product,
    any_lane,
    conj,
    filled,
    imag,
    real,
    where,
)
from risbeam.solvers.kernels.multipliers import user_gain
from risbeam.solvers.kernels.surface_lanes import SAME_STATE, SurfaceLanes, step_to
from risbeam.solvers.kernels.uplink import Uplink, served_users


@inner
def element_pass(
    surface: SurfaceLanes,
    uplink: Uplink,
    G: Array,
    Hr: Array,
    weights: Array,
    multipliers: Any,
    threshold: Any,
) -> Any:
    """Update the reflections, H and B for G (N, M) and Hr (K, N).

    An element takes its best move unless that loses more than `threshold`. The result is the mean
    size of the best move's gain or loss, which sets the scale of the next pass's threshold.
    """
    H, B, amplitude, D_inv = uplink.H, uplink.B, uplink.amplitude, uplink.D_inv
    h, u, x, y, gain = surface.h, surface.u, surface.x, surface.y, surface.gain
    antennas, receivers, served = uplink.antennas, uplink.receivers, served_users(uplink)
    ideal, target, half_cotangent = surface.ideal, surface.target, surface.half_cotangent
    mean_change = filled(gain, 0.0)
    for n in range(len(G)):
        reflection = surface.reflection[n]
        included = reflection if ideal else filled(H, 1.0)
        for k in served:
            h[k] = included * Hr[k, n] * amplitude[k]
        for t in range(len(target)):
            gain[t] = 0.0
            if not ideal:
                step = step_to(target[t], surface.first_state, ideal, reflection)
                surface.step[t] = step
                # A table may list one state twice, and that step has no reciprocal.
                distinct = abs2(step) > SAME_STATE
                surface.reciprocal[t] = where(distinct, step * (1.0 / abs2(step)), 1.0)
                gain[t] = where(distinct, gain[t], -1e9)

        for r in range(receivers):
            e = filled(gain, 0.0)
            for m in range(antennas):
                e += D_inv[r, m] * (G[n, m].real ** 2 + G[n, m].imag ** 2)
            for k in served:
                total = filled(H, 0.0)
                if receivers == 1:
                    for m in range(antennas):
                        total = add_product(total, H[k, m], G[n, m].conjugate())
                else:
                    for m in range(antennas):
                        total = add_product(total, H[k, m], D_inv[r, m] * G[n, m].conjugate())
                u[k] = total * amplitude[k]
            a, c = filled(gain, 0.0), filled(H, -0.5 if ideal else 0.0)
            for k in served:
                x_k, y_k = filled(H, 0.0), filled(H, 0.0)
                for j in served:
                    x_k = add_product(x_k, B[r, k, j], h[j])
                    y_k = add_product(y_k, B[r, k, j], u[j])
                x[r, k], y[r, k] = x_k, y_k
                a += real(conj(h[k]) * x_k)
                c += conj(h[k]) * y_k
                e -= real(conj(u[k]) * y_k)
            surface.a[r], surface.e[r], surface.c[r] = a, e, c

            fixed = a * e + real(c) * real(c)
            for k in served:
                if receivers > 1 and k != r:
                    continue
                cross = 2.0 * x[r, k] * conj(y[r, k])
                offset = e * abs2(x[r, k]) - a * abs2(y[r, k]) + real(c) * real(cross)
                diagonal = real(B[r, k, k])
                for t in range(len(target)):
                    if ideal:
                        height = imag(c) + half_cotangent[t]
                        drop = offset - height * imag(cross)
                        after = diagonal * (fixed + height * height) - drop
                    else:
                        drop = offset + real(surface.reciprocal[t] * cross)
                        drop -= imag(c) * imag(cross)
                        after = diagonal * (a * e + abs2(c + surface.reciprocal[t])) - drop
                    gain[t] += user_gain(weights, multipliers, k, drop, after, diagonal)

        best, reciprocal = filled(gain, -1.0), filled(H, 0.0)
        chosen = filled(H, 1.0 if ideal else 0.0)
        for t in range(len(target)):
            better = gain[t] > best
            best = where(better, gain[t], best)
            if ideal:
                chosen = where(better, target[t], chosen)
                reciprocal = where(better, 1j * half_cotangent[t], reciprocal)
            else:
                chosen = where(better, surface.step[t], chosen)
                reciprocal = where(better, surface.reciprocal[t], reciprocal)
        mean_change += where(best > 0.0, best, 0.0 - best)
        moves = best > surface.min_gain - threshold
        if not any_lane(moves):
            continue

        if ideal:
            chosen = where(moves, chosen, 1.0)
            surface.reflection[n] = reflection * chosen
            step = reflection * (chosen - 1.0)
        else:
            step = where(moves, chosen, 0.0)
            surface.reflection[n] = reflection + step
        for k in served:
            path = step * Hr[k, n]
            for m in range(antennas):
                H[k, m] = add_product(H[k, m], path, G[n, m])
        for r in range(receivers):
            a, e = surface.a[r], surface.e[r]
            c = surface.c[r] + reciprocal
            scale = where(moves, 1.0 / (a * e + abs2(c)), 0.0)
            for i in served:
                along_x = (e * x[r, i] + conj(c) * y[r, i]) * scale
                along_y = (a * y[r, i] - c * x[r, i]) * scale
                for j in served:
                    if j > i:
                        break
                    entry = B[r, i, j] + along_y * conj(y[r, j]) - along_x * conj(x[r, j])
                    B[r, i, j] = entry
                    B[r, j, i] = conj(entry)
                # Rounding must not build up an imaginary diagonal.
                B[r, i, i] = real(B[r, i, i])
    return mean_change / len(G)
