"""One pass over the elements, giving each the turn that raises the uplink rate most.

Turning element n by the angle t adds (exp(jt) - 1) h g to P^1/2 H, where g is row n of G and h
holds the element's present paths to the users. That changes B^-1 by rank two. With

    u = P^1/2 H D^-1 g^H,   x = B h,   y = B u,
    a = h^H x,   e = g D^-1 g^H - u^H y,   c = h^H y - 1/2 + (j/2) cot(t/2),

Woodbury's identity gives

    B' = B + (a y y^H - e x x^H - c x y^H - conj(c) y x^H) / (a e + |c|^2).

So an element costs O(KM + K^2) in each view, and each turn tried only O(K) more.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from risbeam.solvers.kernels.compiled import inner
from risbeam.solvers.kernels.lanes import (
    LaneArray,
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
from risbeam.solvers.kernels.uplink import Batch, Uplink

FINEST_CONTINUOUS_TURN = 7  # pi / 2^7


class Surface(NamedTuple):
    """One thread's reflections, the turns that they may take, and the terms named above."""

    turn: NDArray[Any]  # (T,), exp(jt)
    half_cotangent: NDArray[Any]  # (T,)
    least_gain: float  # anything less is rounding
    reflection: Any  # (N,), exp(j phase)
    gain: Any  # (T,)
    h: Any  # (K,)
    u: Any  # (K,)
    x: Any  # (views, K)
    y: Any  # (views, K)
    a: Any  # (views,)
    e: Any  # (views,)
    c: Any  # (views,), without the turn's part


def new_surface(batch: Batch, levels: int | None) -> Surface:
    if levels is None:
        halvings = np.pi / 2 ** np.arange(1, FINEST_CONTINUOUS_TURN + 1)
        angles = np.concatenate([[np.pi], halvings, -halvings])
    else:
        angles = 2 * np.pi * np.arange(1, levels) / levels
    _, users, elements = batch.Hr.shape
    reals, complexes, views = batch.weights.dtype, batch.G.dtype, batch.views
    return Surface(
        turn=np.exp(1j * angles).astype(complexes),
        half_cotangent=(0.5 / np.tan(angles / 2)).round(12).astype(reals),
        least_gain=float(np.finfo(reals).eps),
        reflection=LaneArray(complexes, elements),
        gain=LaneArray(reals, len(angles)),
        h=LaneArray(complexes, users),
        u=LaneArray(complexes, users),
        x=LaneArray(complexes, views, users),
        y=LaneArray(complexes, views, users),
        a=LaneArray(reals, views),
        e=LaneArray(reals, views),
        c=LaneArray(complexes, views),
    )


@inner
def half_log_ratio(excess: Any, base: Any) -> Any:
    """log((base + excess) / base) / 2 = atanh(z), by two terms of its series."""
    z = excess / (2.0 * base + excess)
    return z * (1.0 + z * z * (1 / 3))


@inner
def sweep(
    surface: Surface,
    uplink: Uplink,
    G: NDArray[Any],
    Hr: NDArray[Any],
    weights: NDArray[Any],
    slack: Any,
) -> Any:
    """Update the reflections, H and B for G (N, M) and Hr (K, N).

    An element takes its best turn unless that loses more than `slack`. The result is the mean size
    of the best turn's gain or loss, the *stakes*, which set the scale of the next sweep's slack.
    """
    H, B, amplitude, quiet = uplink.H, uplink.B, uplink.amplitude, uplink.quiet
    h, u, x, y, gain = surface.h, surface.u, surface.x, surface.y, surface.gain
    users, antennas, views = uplink.users, uplink.antennas, uplink.views
    turn, half_cotangent = surface.turn, surface.half_cotangent
    stakes = filled(gain, 0.0)
    for n in range(len(G)):
        reflection = surface.reflection[n]
        for k in range(users):
            h[k] = reflection * Hr[k, n] * amplitude[k]
        for t in range(len(turn)):
            gain[t] = 0.0

        for view in range(views):
            e = filled(gain, 0.0)
            for m in range(antennas):
                e += quiet[view, m] * (G[n, m].real ** 2 + G[n, m].imag ** 2)
            for k in range(users):
                total = filled(H, 0.0)
                for m in range(antennas):
                    total = add_product(total, H[k, m], quiet[view, m] * G[n, m].conjugate())
                u[k] = total * amplitude[k]
            a, c = filled(gain, 0.0), filled(H, -0.5)
            for k in range(users):
                x_k, y_k = filled(H, 0.0), filled(H, 0.0)
                for j in range(users):
                    x_k = add_product(x_k, B[view, k, j], h[j])
                    y_k = add_product(y_k, B[view, k, j], u[j])
                x[view, k], y[view, k] = x_k, y_k
                a += real(conj(h[k]) * x_k)
                c += conj(h[k]) * y_k
                e -= real(conj(u[k]) * y_k)
            surface.a[view], surface.e[view], surface.c[view] = a, e, c

            fixed = a * e + real(c) * real(c)
            for k in range(view, users if views == 1 else view + 1):
                cross = 2.0 * x[view, k] * conj(y[view, k])
                offset = e * abs2(x[view, k]) - a * abs2(y[view, k]) + real(c) * real(cross)
                diagonal = real(B[view, k, k])
                for t in range(len(turn)):
                    height = imag(c) + half_cotangent[t]
                    drop = offset - height * imag(cross)
                    after = diagonal * (fixed + height * height) - drop
                    gain[t] += weights[k] * half_log_ratio(drop, after)

        best, chosen, lift = filled(gain, -1.0), filled(H, 1.0), filled(gain, 0.0)
        for t in range(len(turn)):
            better = gain[t] > best
            best = where(better, gain[t], best)
            chosen = where(better, turn[t], chosen)
            lift = where(better, half_cotangent[t], lift)
        stakes += where(best > 0.0, best, 0.0 - best)
        moves = best > surface.least_gain - slack
        if not any_lane(moves):
            continue

        chosen = where(moves, chosen, 1.0)
        surface.reflection[n] = reflection * chosen
        step = reflection * (chosen - 1.0)
        for k in range(users):
            path = step * Hr[k, n]
            for m in range(antennas):
                H[k, m] = add_product(H[k, m], path, G[n, m])
        for view in range(views):
            a, e = surface.a[view], surface.e[view]
            c = pair(real(surface.c[view]), imag(surface.c[view]) + lift)
            scale = where(moves, 1.0 / (a * e + abs2(c)), 0.0)
            for i in range(users):
                along_x = (e * x[view, i] + conj(c) * y[view, i]) * scale
                along_y = (a * y[view, i] - c * x[view, i]) * scale
                for j in range(i + 1):
                    entry = B[view, i, j] + along_y * conj(y[view, j]) - along_x * conj(x[view, j])
                    B[view, i, j] = entry
                    B[view, j, i] = conj(entry)
                # Rounding must not build up an imaginary diagonal.
                B[view, i, i] = real(B[view, i, i])
    return stakes / len(G)
