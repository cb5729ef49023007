"""One pass over the elements, giving each the move that raises the uplink rate most.

Moving element n adds d h g to P^1/2 H, where g is row n of G. For a step between states, d is that
step and h holds the element's paths to the users. For a turn by the angle t, h includes the present
reflection and d = exp(jt) - 1. Either changes B^-1 by rank two. With

    u = P^1/2 H D^-1 g^H,   x = B h,   y = B u,
    a = h^H x,   e = g D^-1 g^H - u^H y,   c = h^H y + 1 / conj(d),

where a turn has 1 / conj(d) = -1/2 + (j/2) cot(t/2), Woodbury's identity gives

    B' = B + (a y y^H - e x x^H - c x y^H - conj(c) y x^H) / (a e + |c|^2).

So an element costs O(KM + K^2) in each view, and each move tried only O(K) more.
"""

from typing import Any

from numpy.typing import NDArray

from risbeam.solvers.kernels.compiled import inner
from risbeam.solvers.kernels.lanes import (
    abs2,
    add_product,
    any_lane,
    conj,
    filled,
    imag,
    pair,
    real,
    where,
)
from risbeam.solvers.kernels.surface_lanes import SAME_STATE, SurfaceLanes, step_to
from risbeam.solvers.kernels.ties import user_gain
from risbeam.solvers.kernels.uplink import Uplink, served_users


@inner
def sweep(
    surface: SurfaceLanes,
    uplink: Uplink,
    G: NDArray[Any],
    Hr: NDArray[Any],
    weights: NDArray[Any],
    ties: Any,
    slack: Any,
) -> Any:
    """Update the reflections, H and B for G (N, M) and Hr (K, N).

    An element takes its best move unless that loses more than `slack`. The result is the mean size
    of the best move's gain or loss, the *stakes*, which set the scale of the next sweep's slack.
    """
    H, B, amplitude, quiet = uplink.H, uplink.B, uplink.amplitude, uplink.quiet
    h, u, x, y, gain = surface.h, surface.u, surface.x, surface.y, surface.gain
    antennas, views, served = uplink.antennas, uplink.views, served_users(uplink)
    turning, target, half_cotangent = surface.turning, surface.target, surface.half_cotangent
    stakes = filled(gain, 0.0)
    for n in range(len(G)):
        reflection = surface.reflection[n]
        included = reflection if turning else filled(H, 1.0)
        for k in served:
            h[k] = included * Hr[k, n] * amplitude[k]
        for t in range(len(target)):
            gain[t] = 0.0
            if not turning:
                step = step_to(target[t], surface.first_state, turning, reflection)
                surface.step[t] = step
                # A table may list one state twice, and that step has no reciprocal.
                distinct = abs2(step) > SAME_STATE
                surface.reciprocal[t] = where(distinct, step * (1.0 / abs2(step)), 1.0)
                gain[t] = where(distinct, gain[t], -1e9)

        for view in range(views):
            e = filled(gain, 0.0)
            for m in range(antennas):
                e += quiet[view, m] * (G[n, m].real ** 2 + G[n, m].imag ** 2)
            for k in served:
                total = filled(H, 0.0)
                for m in range(antennas * (views == 1)):
                    total = add_product(total, H[k, m], G[n, m].conjugate())
                for m in range(antennas * (views > 1)):
                    total = add_product(total, H[k, m], quiet[view, m] * G[n, m].conjugate())
                u[k] = total * amplitude[k]
            a, c = filled(gain, 0.0), filled(H, -0.5 if turning else 0.0)
            for k in served:
                x_k, y_k = filled(H, 0.0), filled(H, 0.0)
                for j in served:
                    x_k = add_product(x_k, B[view, k, j], h[j])
                    y_k = add_product(y_k, B[view, k, j], u[j])
                x[view, k], y[view, k] = x_k, y_k
                a += real(conj(h[k]) * x_k)
                c += conj(h[k]) * y_k
                e -= real(conj(u[k]) * y_k)
            surface.a[view], surface.e[view], surface.c[view] = a, e, c

            fixed = a * e + real(c) * real(c)
            for k in served:
                if views > 1 and k != view:
                    continue
                cross = 2.0 * x[view, k] * conj(y[view, k])
                offset = e * abs2(x[view, k]) - a * abs2(y[view, k]) + real(c) * real(cross)
                diagonal = real(B[view, k, k])
                for t in range(len(target)):
                    if turning:
                        height = imag(c) + half_cotangent[t]
                        drop = offset - height * imag(cross)
                        after = diagonal * (fixed + height * height) - drop
                    else:
                        drop = offset + real(surface.reciprocal[t] * cross)
                        drop -= imag(c) * imag(cross)
                        after = diagonal * (a * e + abs2(c + surface.reciprocal[t])) - drop
                    gain[t] += user_gain(weights, ties, k, drop, after, diagonal)

        best, chosen, lift = filled(gain, -1.0), filled(H, 1.0 * turning), filled(H, 0.0)
        for t in range(len(target)):
            better = gain[t] > best
            best = where(better, gain[t], best)
            if turning:
                chosen = where(better, target[t], chosen)
                lift = pair(real(lift), where(better, half_cotangent[t], imag(lift)))
            else:
                chosen = where(better, surface.step[t], chosen)
                lift = where(better, surface.reciprocal[t], lift)
        stakes += where(best > 0.0, best, 0.0 - best)
        moves = best > surface.least_gain - slack
        if not any_lane(moves):
            continue

        if turning:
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
        for view in range(views):
            a, e = surface.a[view], surface.e[view]
            c = surface.c[view] + lift
            scale = where(moves, 1.0 / (a * e + abs2(c)), 0.0)
            for i in served:
                along_x = (e * x[view, i] + conj(c) * y[view, i]) * scale
                along_y = (a * y[view, i] - c * x[view, i]) * scale
                for j in served:
                    if j > i:
                        break
                    entry = B[view, i, j] + along_y * conj(y[view, j]) - along_x * conj(x[view, j])
                    B[view, i, j] = entry
                    B[view, j, i] = conj(entry)
                # Rounding must not build up an imaginary diagonal.
                B[view, i, i] = real(B[view, i, i])
    return stakes / len(G)
